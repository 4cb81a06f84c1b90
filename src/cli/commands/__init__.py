"""The commands that fit into one module each."""

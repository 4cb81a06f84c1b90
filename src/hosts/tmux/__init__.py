"""A tmux server as a host."""

"""The processes of this machine."""

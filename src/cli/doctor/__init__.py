"""`townwatch doctor`."""

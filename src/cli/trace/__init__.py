"""`townwatch trace`."""

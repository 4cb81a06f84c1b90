"""`townwatch demo`: a scripted night in a town of its own."""

"""`townwatch report`: the night on one screen."""

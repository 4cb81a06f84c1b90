"""A real town's edges: the daemon's process, its socket, metrics and systemd, and what is done without a daemon."""

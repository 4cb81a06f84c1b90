"""A running daemon's edges: its process, its control socket, metrics and systemd."""

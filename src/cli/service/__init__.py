"""`townwatch service`: systemd and launchd."""

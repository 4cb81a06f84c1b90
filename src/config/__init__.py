"""Reading, checking and editing `townwatch.toml`."""

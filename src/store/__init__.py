"""The town directory: configuration, SQLite and the state files."""

"""What actors may share: frozen views of each other's records, addresses, and the event log."""

"""Every message and stored record. No behaviour."""

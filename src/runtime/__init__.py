"""Mailboxes, supervision, the clock and tracing. Knows nothing about agents."""

"""Every decision, as pure functions and tables."""

"""A simulated machine, on which the production actors run unchanged."""

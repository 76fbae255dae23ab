"""A simulated run's results, and its file."""

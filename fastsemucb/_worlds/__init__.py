"""The truth behind a simulated run."""

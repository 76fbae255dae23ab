"""The simulated world, and the loops that play it."""

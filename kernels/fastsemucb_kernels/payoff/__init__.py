"""The regression of the payoff, its posterior, and the level and screening that rest on it."""

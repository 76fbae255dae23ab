"""The ways in which a round enters the triangular factor."""

"""The regression behind line 6 of Algorithm 1: its statistics, factors and solver."""

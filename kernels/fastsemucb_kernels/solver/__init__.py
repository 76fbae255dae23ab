"""The regression behind line 6 of Algorithm 1, one row of the graph at a time."""

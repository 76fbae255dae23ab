"""What policies are made of: their steps, tallies, the UCB index and top-s selection."""

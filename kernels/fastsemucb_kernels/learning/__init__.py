"""What a policy learns of the graph and the payoff, and when it solves again."""

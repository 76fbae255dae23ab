"""Playing a policy against a world."""

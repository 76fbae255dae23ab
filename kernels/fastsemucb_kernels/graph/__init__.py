"""A sparse graph, and the inverse of I − A."""

"""Graphs, and learning one from feedback."""

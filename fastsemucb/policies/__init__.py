"""The Python face of each compiled policy. Import the classes from `fastsemucb`."""

"""The `fastsemucb` command: parse, call the library, print."""

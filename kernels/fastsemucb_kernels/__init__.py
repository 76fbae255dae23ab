"""Numba functions over arrays. Internal: the public steps are in `fastsemucb.compiled`."""

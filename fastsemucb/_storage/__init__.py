"""Safe writing, locks, HDF5 with checksums, and stored state."""

"""What all kernels stand on: compilation, its cache, vectors and random numbers."""

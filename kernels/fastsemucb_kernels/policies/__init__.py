"""One policy to a file. Each registers its two steps with `steps.register`."""

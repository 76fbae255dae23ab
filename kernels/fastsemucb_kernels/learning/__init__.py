"""The learner of the graph. Policies and the simulator use it through `steps` alone."""

"""What the library raises and warns with."""


class InputError(ValueError):
    """An argument or a file cannot be used. The message names the cause and the remedy."""


class ConvergenceWarning(RuntimeWarning):
    """A solve stopped at its iteration limit, before the optimality conditions held."""


class ModelWarning(RuntimeWarning):
    """The model plainly does not fit the feedback. The message names the option that helps."""


class StabilityWarning(RuntimeWarning):
    """A learned graph has spectral radius 1 or more, and was scaled down to be inverted."""

"""A change of a policy's arms: which stay, which are new, and what numbers they then have."""

import numbers
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from fastsemucb_kernels.runtime.arrays import Ints

from .. import _checks, _labels
from ..errors import InputError

#: A policy that cannot make a change says this.
USE_AVAILABLE = "Build it with every arm that it may need, and choose among them with `available`."


class Change:
    """The arms that stay keep their order, and new ones follow them."""

    def __init__(self, before: int, kept: Ints, after: int, names: _labels.Names | None) -> None:
        self.before, self.after, self.names = before, after, names
        #: These two hold old numbers, and `new` holds new ones.
        self.kept, self.removed = kept, np.setdiff1d(np.arange(before), kept)
        self.new = np.arange(kept.size, after)

    @classmethod
    def adding(cls, arms: _labels.Arms, names: Any) -> Self:
        if (arms.names is None) != isinstance(names, numbers.Number):
            raise InputError(
                "This policy's arms have names. Give add_arms a list of new names."
                if arms.names
                else "This policy's arms have no names. Give add_arms the number of arms to add."
            )
        if arms.names is None:
            after = arms.n + _checks.whole("The number of arms to add", names, 0)
            return cls(arms.n, np.arange(arms.n), after, None)
        if isinstance(names, set | frozenset):
            raise InputError("New arms are numbered in order, and a set has none. Give a list.")
        known = dict.fromkeys(arms.names)
        for name in map(str, _checks.listed("names", names)):
            if name in known:
                raise InputError(f"Two arms would be named {name!r}. Give each a name of its own.")
            known[name] = None
        return cls(arms.n, np.arange(arms.n), len(known), tuple(known))

    @classmethod
    def removing(cls, arms: _labels.Arms, removed: Any, s: int) -> Self:
        kept = np.flatnonzero(~arms.mask("arms", removed))
        if kept.size < s:
            raise InputError(
                f"That would leave {kept.size} of the {arms.n} arms, and a set has {s}. "
                "Add the new arms first, or remove fewer."
            )
        names = arms.names and tuple(arms.names[arm] for arm in kept)
        return cls(arms.n, kept, kept.size, names)

    def renumbered(self, arms: Any) -> Ints:
        """Return the new numbers of these arms. A removed one becomes −1, and −1 stays."""
        places = np.full(self.before + 1, -1)
        places[self.kept] = np.arange(self.kept.size)
        return np.asarray(places[arms])

    def options(self, old: Mapping[str, Any]) -> dict[str, Any]:
        """Return the arguments that build the policy with its new arms."""
        options = {**old, "n_arms": self.after, "names": self.names}
        if old.get("allowed"):
            if self.new.size:
                raise InputError(
                    "This policy was told which edges are allowed, and cannot know those of a new "
                    f"arm. {USE_AVAILABLE}"
                )
            options["allowed"] = np.array(old["allowed"])[np.ix_(self.kept, self.kept)]
        if old.get("order"):
            # As in the paper's order, a later arm may affect the earlier ones.
            order = self.renumbered(old["order"])
            options["order"] = np.append(self.new[::-1], order[order >= 0]).tolist()
        return options

    def sparse_rounds(self, rounds: Any) -> Any:
        """Return a sparse table of rounds with a column for each arm. Those of new arms are 0."""
        result = rounds[:, self.kept]
        result.resize(result.shape[0], self.after)
        return result

    def moved(self, old: NDArray[Any], fresh: NDArray[Any]) -> NDArray[Any]:
        """Return a copy of `fresh` with the old values of the arms that stay.

        An axis follows the arms if its length has changed. If it has N + 1, the constant is first.
        """
        axes = {
            (self.before, self.after): self.kept,
            (self.before + 1, self.after + 1): np.append(0, self.kept + 1),
        }
        sources = [
            np.arange(was) if was == now else axes[was, now]
            for was, now in zip(old.shape, fresh.shape, strict=True)
        ]
        result = fresh.copy()
        result[tuple(slice(x.size) for x in sources)] = old[np.ix_(*sources)]
        return result

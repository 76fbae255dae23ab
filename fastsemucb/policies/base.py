"""What every built-in policy has: select, update, save and load."""

import contextlib
import functools
import importlib
import json
import os
import warnings
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from fastsemucb_kernels.bandit import feedback, scoring, steps
from fastsemucb_kernels.graph.sizes import DENSE_UP_TO
from fastsemucb_kernels.runtime.arrays import LARGEST, Floats, Ints, ints
from fastsemucb_kernels.runtime.draws import new_streams
from fastsemucb_kernels.runtime.jit import bind

from .. import _checks, _earlier, _labels, _memory
from .._model.edges import Edges
from .._model.labelled import Labelled
from .._names import OWN, POLICIES
from .._storage import hdf, locks, sharing
from .._storage.files import StrPath
from .._storage.state import Arrays, Stored, flatten, knowledge_of, known_leaves, layout_of, restore
from ..errors import InputError
from . import carrying
from .feedback import Reader
from .locks import new_lock
from .resizing import Change

Seed = int | np.random.Generator | None
#: Numbers or names.
Arms = ArrayLike | Collection[int | str]
#: Values in order, or by arm.
ByArm = ArrayLike | Mapping[Any, float]

#: The kernels behind the public methods.
STEPS = (
    *(steps.try_select, steps.try_defer, feedback.try_update, feedback.take_many),
    *(feedback.first_refused, scoring.try_select_among, scoring.try_score),
    feedback.update_sparsely,
)
_INT, _FLOAT = np.dtype(np.int64), np.dtype(np.float64)


def policy_class(name: str) -> type["Policy"]:
    module, attribute = POLICIES[_checks.one_of("policy", name, POLICIES)]
    found: type[Policy] = getattr(importlib.import_module(f"{__package__}.{module}"), attribute)
    return found


def say(findings: Iterable[Warning]) -> None:
    for finding in findings:
        warnings.warn(finding, stacklevel=3)


class Policy(Labelled):
    """A compiled policy. Its methods and properties may be called from several threads."""

    name: ClassVar[str]
    _STATE: ClassVar[type[steps.PolicyState]]
    #: Fields of shared parts that are knowledge for this policy alone, and their names.
    _ALSO_KNOWN: ClassVar[dict[str, str]] = {}
    _VECTORS: ClassVar[tuple[str, ...]] = ("counts", "means")
    #: Whose sums it needs in order to leap: "rewards" alone, also its arms' "y", or also the
    #: "payoff". None if it cannot leap.
    _LEAPS_ON: ClassVar[str | None] = None
    _NEEDS_RANGE: ClassVar[bool] = False
    #: Whether its state has `fill_index`, so that among many arms a shortlist can find the top.
    _LISTS: ClassVar[bool] = False
    #: Whether it needs a whole y, so that under `gaps` one that stays away has to be filled in.
    _NEEDS_WHOLE_Y: ClassVar[bool] = False
    #: Whether its kernels take up the level that an arm brings when it joins or opens.
    _FOLLOWS_ARMS: ClassVar[bool] = False
    _state: Any

    def __init__(
        self,
        n_arms: int,
        s: int,
        seed: Seed = 0,
        reward_range: tuple[float, float] = (0.0, 1.0),
        names: Iterable[object] | None = None,
        gaps: bool = False,
    ) -> None:
        self._set_up(n_arms, s, seed, reward_range, names, gaps)
        self._state = self._new_state()

    def _set_up(
        self,
        n_arms: int,
        s: int,
        seed: Seed,
        reward_range: tuple[float, float],
        names: Iterable[object] | None = None,
        gaps: bool = False,
    ) -> None:
        # Kernels release the GIL, so only this keeps two threads out of one state.
        self._lock = new_lock()
        self._files = sharing.PolicyFiles()
        self._n = _checks.whole("n_arms", n_arms, 1)
        self._s = _checks.set_size(s, self._n)
        self._seed = _checks.seed(seed)
        self._range = _checks.interval("reward_range", reward_range)
        if self._NEEDS_RANGE and max(map(abs, self._range)) > LARGEST:
            raise InputError(f"{self.name} needs a bounded reward_range. Give finite ends.")
        _memory.require(200 * self._n, f"A policy of {self._n} arms", "Use fewer arms.")
        self._arms = _labels.Arms(self._n, _labels.check_names(names, self._n))
        self._reader = Reader(self._arms, self._range, _checks.flag("gaps", gaps))
        #: The arguments that build this policy again.
        self._options: dict[str, Any] = {
            "n_arms": self._n,
            "s": self._s,
            "seed": self._seed,
            "reward_range": self._range,
            "names": self._arms.names,
            "gaps": self._reader.gaps,
        }

    def _new_state(self, selective: bool = False, **fields: Any) -> Any:
        n, s, (low, high) = self._n, self._s, np.clip(self._range, -LARGEST, LARGEST)
        (stream,) = new_streams(np.random.SeedSequence(self._seed, spawn_key=(2,)), 1)
        many = n > DENSE_UP_TO
        listed = many and self._LISTS and self._options.get("refit") != "every"
        core = steps.Core(
            n,
            s,
            many=many,
            listed=listed,
            low=low,
            high=high,
            selective=selective,
            gaps=self._reader.gaps,
            completes=self._FOLLOWS_ARMS or (self._NEEDS_WHOLE_Y and self._reader.gaps),
            stream=stream,
        )
        return self._STATE(n, s, core=core, **fields)

    def _tell(self, edges: Edges) -> None:
        """The true graph has changed. Only a policy documented as knowing it listens."""

    def _solve(self) -> None:
        """Run the solve that is due."""
        raise NotImplementedError

    def _review(self) -> list[Warning]:
        """Act on what the kernels have marked in the feedback. Returns what to tell the user."""
        return []

    def _kernels(self) -> list[Any]:
        """List the kernels that solving and reading the graph call, the largest first."""
        return []

    @functools.cached_property
    def _try_select(self) -> Callable[..., int]:
        return bind(steps.try_select, type(self._state))

    @functools.cached_property
    def _try_update(self) -> Callable[..., int]:
        return bind(feedback.try_update, type(self._state))

    def select(self, available: Arms | Mapping[Any, bool] | None = None) -> Ints:
        """The numbers of the arms to play now, ascending. Asking again gives the same.

        Args:
            available: A boolean mask, or the arms that can be played. The default is all. The
                result is then the best of these by `scores`.
        """
        if available is None:
            with self._lock:
                while (count := self._try_select(self._state)) < 0:
                    self._solve()
                choice: Ints = self._state.core.choice[:count].copy()
            return choice
        with self._lock:
            mask, choice = self._arms.mask("available", available), ints(self._s)
            while (
                count := bind(scoring.try_select_among, type(self._state))(
                    self._state, mask, choice
                )
            ) < 0:
                self._solve()
        return choice[:count]

    def scores(self) -> Floats:
        """The numbers whose top s `select` takes in this round, with ties going to the lower arm.

        Where `select` takes fewer, the other scores are negative. An arm that must be tried
        may score infinity.
        """
        with self._lock:
            while not scoring.try_score(self._state):
                self._solve()
            return np.array(self._state.core.all_scores)

    def update(self, arms: Arms, rewards: ByArm, y: ByArm | None) -> None:
        """Take one round's feedback. If it is refused, the policy stays as it was.

        Args:
            arms: The arms that were played: any set, in any order, by number or by name.
            rewards: `rewards[k]` is the instantaneous reward of `arms[k]`.
            y: (N,). Every arm's overall reward. Under `gaps` it may be None, or hold NaN. A
                SciPy sparse array is 0 where it stores nothing, and costs only what it stores.

        `rewards` and `y` may also be mappings from arms, or series labelled with `names`.
        """
        with self._lock:
            # The kernel checks the values, and trusts the types.
            outcome = (
                type(arms) is type(rewards) is type(y) is np.ndarray
                and arms.dtype is _INT
                and rewards.dtype is y.dtype is _FLOAT
                and arms.strides == rewards.strides == y.strides == (8,)
                and self._try_update(self._state, arms, rewards, y)
            ) or self._read_and_update(arms, rewards, y)
            if outcome == feedback.TO_REVIEW:
                say(self._review())

    @functools.cached_property
    def _zeros(self) -> Floats:
        return np.zeros(self._n)

    def _read_and_update(self, arms: Any, rewards: Any, y: Any) -> int:
        if not (entries := self._reader.entries(y)):
            return self._try_update(self._state, *self._reader.round(arms, rewards, y))
        play, (support, values) = self._reader.play(arms, rewards), entries
        try:
            self._zeros[support] = values
            return bind(feedback.update_sparsely, type(self._state))(
                self._state, *play, self._zeros, support
            )
        finally:
            self._zeros[support] = 0.0

    def update_many(self, arms: Any, rewards: Any, y: Any) -> None:
        """Take many rounds, as `update` would one by one. A refused batch changes nothing.

        Each argument has a row for each round, which is what `update` takes. Rows of `arms` may
        be padded with −1 to form an array. Or `arms` is a boolean (rounds, N) mask of what was
        played, and `rewards` has that shape too.
        """
        taken, said = 0, []
        with self._lock:
            batch = self._reader.batch(arms, rewards, y)
            if (t := bind(feedback.first_refused)(self._state.core, *batch)) >= 0:
                part = slice(*batch.starts[t : t + 2])
                self._reader.check_round(t, batch.arms[part], batch.rewards[part], batch.y[t])
            while taken < len(batch.y):
                taken = bind(feedback.take_many, type(self._state))(self._state, *batch, taken)
                said += self._review()
        say(said)

    def defer(self) -> None:
        """Say that the selected set has been played, and that its feedback will come later.

        The next `select` then moves on. Pass the feedback to `update` when it comes, in any order.
        """
        with self._lock:
            if not bind(steps.try_defer)(self._state.core):
                raise InputError("There is no selected set to defer. Call select first.")

    def add_arms(self, names: Iterable[object] | int) -> None:
        """Add arms after the others, and keep all that is known. A refused call changes nothing.

        From now on each y must have them too, also that of a round which was played before. A set
        that was selected is dropped, so `defer` it first. `state` is a new object afterwards.

        Args:
            names: The names of the new arms. If the policy has no names, how many to add.
        """
        with self._lock:
            self._resize(Change.adding(self._arms, names))

    def remove_arms(self, arms: Arms) -> None:
        """Remove arms, and keep all that is known of the others. A refused call changes nothing.

        The others keep their order, so their numbers may fall. Feedback that names a removed arm
        is refused: leave the arm out of `available` until its feedback is in, and then remove it.
        A set that was selected is dropped, so `defer` it first. `state` is a new object afterwards.

        Args:
            arms: Their numbers or names, or a boolean mask.
        """
        with self._lock:
            self._resize(Change.removing(self._arms, arms, self._s))

    def _resize(self, change: Change) -> None:
        """A twin does all that can fail, and this policy then takes its parts."""
        if change.after == change.before:
            return
        twin = object.__new__(type(self))
        twin._build_again(self._options_after(change))
        twin._restore(Stored(self._carried(change, self._knowledge(), twin), {}, "resized"))
        # Feedback that is still to come is of rounds in which the new arms were not there.
        twin._state.core.away[change.new] = self.rounds + self._state.core.pending + 1
        if change.new.size and not self._FOLLOWS_ARMS:
            # If y stops now, this policy would never be done with trying the new arms.
            twin._state.core.absence.rounds = 0
        twin._lock, twin._files = self._lock, self._files
        for name in list(vars(self)):
            if isinstance(getattr(type(self), name, None), functools.cached_property):
                del vars(self)[name]
        vars(self).update(vars(twin))

    def _options_after(self, change: Change) -> dict[str, Any]:
        """Return the arguments that build this policy with other arms, or refuse the change."""
        return change.options(self._options)

    def _carried(self, change: Change, old: Arrays, twin: Self) -> Arrays:
        """Return the `old` knowledge in the form that a fresh twin with other arms can take."""
        known, leaves = twin._knowledge(), known_leaves(twin._state, self._ALSO_KNOWN)
        carrying.carry_by_arm(change, old, known, leaves)
        if carrying.has_payoff(known):
            model = leaves["payoff_gram"].owner
            carrying.carry_payoff(change, old, known, model, self._forgets_level(change))
        return known

    def _forgets_level(self, change: Change) -> bool:
        return bool(change.removed.size) or not self._FOLLOWS_ARMS

    @property
    def names(self) -> tuple[str, ...] | None:
        """The name of each arm, or None if the policy was given none."""
        return self._arms.names

    def _labels(self) -> tuple[str, ...] | None:
        return self.names

    @property
    def state(self) -> Any:
        """The live state, to pass to the steps in `fastsemucb.compiled`. Its fields are private.

        Those steps take no lock: while they run, the policy belongs to their thread alone.
        """
        return self._state

    @property
    def n_arms(self) -> int:
        return self._n

    @property
    def s(self) -> int:
        return self._s

    @property
    def rounds(self) -> int:
        """The number of updates so far."""
        with self._lock:
            return int(self._state.core.rounds)

    @property
    def counts(self) -> Ints:
        """How often each arm has been observed."""
        with self._lock:
            return np.array(self._state.tally.counts)

    @property
    def means(self) -> Floats:
        """The mean of each arm's observations, or 0 before the first."""
        with self._lock:
            return np.array(self._state.tally.means)

    def _knowledge(self) -> Arrays:
        fields = flatten(self._state)
        return knowledge_of(self._state) | {name: fields[x] for x, name in self._ALSO_KNOWN.items()}

    def _learn_from(self, knowledge: Mapping[str, Any]) -> None:
        """Set a fresh state from what `_knowledge` gave, in this release or an earlier one."""
        restore(self._state, knowledge, known=True, also=self._ALSO_KNOWN)
        with np.errstate(divide="ignore"):
            self._state.tally.inverse_roots[:] = 1.0 / np.sqrt(self._state.tally.counts)

    def _store(self) -> Stored:
        """Return views of the state, which hold only until the next step."""
        return Stored(self._knowledge(), flatten(self._state), layout_of(self._state))

    def _restore(self, stored: Stored) -> None:
        if stored.layout == layout_of(self._state):
            restore(self._state, stored.state)
        else:
            known = (
                stored.knowledge if stored.layout else _earlier.knowledge_of_version_1(stored.state)
            )
            self._learn_from(_earlier.completed(known))

    def save(self, path: StrPath) -> None:
        """Write the policy to an HDF5 file. An earlier file is replaced only by a whole one.

        If this policy has loaded or saved that file, and the file has changed since, the save is
        refused. Workers that share a file use `open`, and a save waits for them.
        """
        target, files = _checks.path("path", path), self._files
        # The file's lock comes first, so that other threads can use the policy during the wait.
        with files.locked(target) as draft, self._lock, files.writing(target, draft) as sink:
            sink.set(policy=self.name, options=json.dumps(self._options))
            sink.store(self._store())

    @classmethod
    def load(cls, path: StrPath) -> Self:
        """Read a saved policy. In the release that saved it, it continues bit for bit."""
        with hdf.reading(_checks.path("path", path), "policy") as source:
            if (name := source.attributes["policy"]) == getattr(cls, "name", None):
                stored = cls._plain()
            elif name.startswith(OWN):
                own = name.removeprefix(OWN)
                raise InputError(f"{path} holds the index {own}, and no code. Use {own}.load.")
            else:
                stored = policy_class(name)
            if not issubclass(stored, cls) and stored is not cls._plain():
                raise InputError(f"{path} holds a {stored.__name__}. Load it with that class.")
            policy = object.__new__(stored if issubclass(stored, cls) else cls)
            policy._rebuild(json.loads(source.attributes["options"]), source.stored())
            policy._files.digests[os.path.realpath(path)] = source.digest
            return policy

    @classmethod
    @contextlib.contextmanager
    def open(cls, path: StrPath) -> Iterator[Self]:
        """Lock a saved policy's file, load it for a `with` block, and save it at the end of that.

        After an exception the file stays as it was last saved. Other processes and threads that
        open or save it wait, for up to ten minutes. The lock of a process that was killed is taken
        over by the next one on its host. `load` never waits.
        """
        # The block may change the working folder.
        real = os.path.realpath(target := _checks.path("path", path))
        with locks.locked(target, sharing.PATIENCE_SECONDS) as draft:
            policy = cls.load(real)
            policy._files.drafts[real] = draft
            try:
                yield policy
                policy.save(real)
            finally:
                del policy._files.drafts[real]

    @classmethod
    def _plain(cls) -> "type[Policy]":
        """The class whose name this one has, without what a user's subclass adds."""
        return policy_class(cls.name)

    def _rebuild(self, options: dict[str, Any], stored: Stored) -> None:
        self._build_again(options)
        self._restore(stored)

    def _build_again(self, options: dict[str, Any]) -> None:
        # As an array, an order cannot be mistaken for names.
        order: dict[str, Any] = (
            {"order": np.array(options["order"])} if options.get("order") else {}
        )
        self._plain().__init__(self, **options | order)

    def __getstate__(self) -> dict[str, Any]:
        # Copies, since pickle reads the arrays after the lock is released.
        with self._lock:
            knowledge, fields, layout = self._store()
            return {
                "format_version": hdf.VERSIONS["policy"],
                "options": self._options,
                "knowledge": {name: array.copy() for name, array in knowledge.items()},
                "state": {name: array.copy() for name, array in fields.items()},
                "layout": layout,
                "digests": dict(self._files.digests),
                "attributes": {k: v for k, v in vars(self).items() if not k.startswith("_")},
            }

    def __setstate__(self, given: dict[str, Any]) -> None:
        if given["format_version"] > hdf.VERSIONS["policy"]:
            raise InputError("This policy was pickled by a newer fastsemucb. Upgrade fastsemucb.")
        stored = Stored(given.get("knowledge", {}), given["state"], given.get("layout", ""))
        self._rebuild(given["options"], stored)
        self._files.digests.update(given.get("digests", {}))
        vars(self).update(given["attributes"])

    def __repr__(self) -> str:
        return f"<{type(self).__name__} n_arms={self._n} s={self._s} rounds={self.rounds}>"

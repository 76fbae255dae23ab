"""What a user's own log says: the graph, each arm's influence and the sets to play."""

import math
import warnings
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from fastsemucb_kernels.runtime.arrays import Floats

from .. import _checks, _labels
from .._model import solving
from .._model.labelled import Labelled
from .._model.models import check_mask, check_model
from .._names import LOG_POLICIES
from .._storage.files import StrPath
from .._tables.logs import Log, read_log
from .._tables.reader import natural
from .._tables.writing import edge_table
from ..errors import InputError, ModelWarning, StabilityWarning
from ..policies.base import Seed, policy_class
from ..policies.learning import GraphPolicy
from ..policies.players import parameters
from . import doubts, log_model, uncertainty
from .evidence import gather, regress
from .model_choice import choose


@dataclass(frozen=True, eq=False)
class LogFit(Labelled):
    """The outcome of `fit_log`.

    Attributes:
        arms: The names, sorted. Arrays, and the policy's arm numbers, follow this order.
        model: The model that was fitted, in words.
        adjacency: `adjacency[i, j]` is the effect of arm j on arm i.
        influence: The total y that a unit reward of each arm brings.
        influence_low, influence_high: Its 95% interval, infinite where the log cannot tell.
        best: The best set by the estimates.
        certainty: The chance that `best` is the best set.
        chances: Each arm's chance of belonging to the best set.
        recommended: The set that the policy would play next. It explores.
        unidentified: Arms whose influence the log does not determine.
        unexplained: The share of y's variance that the rewards miss, averaged over arms.
        problems: Reasons not to trust the fit, in words. Empty if there are none.
        policy: The policy after the whole log, to save or to continue with. It has the `names`.
        gaps: How many rounds lacked a y, and so taught only the means.
    """

    arms: tuple[str, ...]
    adjacency: Floats
    influence: Floats
    recommended: tuple[str, ...]
    unidentified: tuple[str, ...]
    unexplained: float
    problems: tuple[str, ...]
    policy: Any
    model: str = ""
    best: tuple[str, ...] = ()
    certainty: float = math.nan
    #: Rows of low, high and chance.
    _doubt: Floats | None = field(default=None, repr=False)
    #: The weights that stand out, and their standard errors.
    _supported: tuple[Floats, Floats] | None = field(default=None, repr=False)

    gaps: int = 0

    _VECTORS = ("influence", "influence_low", "influence_high", "chances")
    _MATRICES = ("adjacency",)

    def _labels(self) -> tuple[str, ...]:
        return self.arms

    def _of_doubt(self, row: int, unknown: float) -> Floats:
        return np.full(len(self.arms), unknown) if self._doubt is None else self._doubt[row]

    @property
    def influence_low(self) -> Floats:
        return self._of_doubt(0, -math.inf)

    @property
    def influence_high(self) -> Floats:
        return self._of_doubt(1, math.inf)

    @property
    def chances(self) -> Floats:
        return self._of_doubt(2, math.nan)

    @property
    def edges(self) -> pd.DataFrame:
        """Columns cause, effect and weight, the strongest first."""
        return edge_table(self.adjacency, self.arms)

    @property
    def supported_edges(self) -> pd.DataFrame:
        """The edges that stand out from noise, with each weight's standard `error`."""
        weights, errors = self._supported or (0 * self.adjacency, self.adjacency)
        return edge_table(weights, self.arms, error=errors)


def _scale(log: Log, reward_range: Any) -> dict[str, Any]:
    """What a policy needs to know of the rewards' units."""
    rewards = log.z[log.played]
    least, most = float(rewards.min()), float(rewards.max())
    if reward_range is None:
        if least >= 0 and most <= 1:
            return {"reward_range": (0.0, 1.0), "radius_scale": most if 0 < most < 0.1 else 1.0}
        width = max(most, 0.0) - min(least, 0.0)
        return {"reward_range": (-math.inf, math.inf), "radius_scale": width}
    low, high = _checks.interval("reward_range", reward_range)
    if math.isinf(high - low):
        raise InputError("--reward-range sets the size of the confidence radius. Give finite ends.")
    if not low <= least <= most <= high:
        arm = np.argwhere(log.played & ((log.z < low) | (log.z > high)))[0, 1]
        raise InputError(
            f"z runs from {least:g} to {most:g}, and for {log.arms[arm]!r} it is outside "
            f"[{low:g}, {high:g}]. Widen --reward-range, or leave it out."
        )
    return {"reward_range": (low, high)}


def _taught(name: str, s: int, options: dict[str, Any], log: Log) -> GraphPolicy:
    taken = {key: value for key, value in options.items() if key in parameters(name)}
    if name == "sem-bayes" and "radius_scale" in options:
        del taken["reward_range"]
    build: Any = policy_class(name)
    policy: GraphPolicy = build(len(log.arms), s, **taken)
    policy.update_many(log.played, log.z, log.y)
    return policy


def _checked(log: Any, gaps: bool) -> Log:
    if not isinstance(log, Log):
        log = read_log(log, gaps=gaps)
    y, z = _checks.finite("y", log.y, 2, gaps=gaps or log.gaps > 0), _checks.finite("z", log.z, 2)
    played, names = (
        _checks.as_array("played", log.played, 2),
        _labels.check_names(log.arms, y.shape[1]),
    )
    if not (y.shape == z.shape == played.shape and played.dtype == bool and names):
        raise InputError("A log's y, z and boolean played must share one shape, (rounds, arms).")
    if not played.any():
        raise InputError("No arm is ever played in the log. Fill in z for the arms that were.")
    if (count := int(np.isnan(y).any(axis=1).sum())) == len(y):
        raise InputError("Every round of the log lacks a y, so none can teach the graph.")
    return Log(names, y, z, played, gaps=count)


def fit_log(
    log: Log | StrPath | pd.DataFrame,
    s: int | None = None,
    lam: float | None = None,
    penalty: str = "l1",
    structure: str | None = None,
    *,
    reward_range: tuple[float, float] | None = None,
    seed: Seed = 0,
    baseline: bool | None = None,
    gains: bool | None = None,
    signed: bool | None = None,
    projected: bool | None = None,
    allowed: ArrayLike | None = None,
    policy: str = "sem-ucb",
    unavailable: Collection[str] = (),
    gaps: bool = False,
) -> LogFit:
    """Fit the simplest model that a log supports, and give the whole log to a policy.

    An option that is left at None follows from the log.

    Args:
        log: From `read_log`, or a path or a frame for it.
        s: The size of the sets. The default is the most arms played in one round.
        lam, penalty, baseline, gains, signed, projected: As for `fit_graph`. With a `lam`, the
            graph and the influence are that penalised fit's.
        structure: "cyclic" or "dag" need no causal order. Under "upper", an arm is affected only
            by those that come after it in `log.arms`.
        allowed: As for `fit_graph`, labelled or in the order of `log.arms`.
        reward_range, seed: As for `SemUCB`.
        policy: "sem-ucb", on the model that was fitted, or "sem-bayes".
        unavailable: The names of arms that cannot be played next. Both sets leave them out.
        gaps: As for `read_log`. The policy then takes gaps too.
    """
    log, name = (
        _checked(log, _checks.flag("gaps", gaps)),
        _checks.one_of("policy", policy, LOG_POLICIES),
    )
    n, places = len(log.arms), sorted(range(len(log.arms)), key=lambda k: natural(log.arms[k]))
    names = tuple(log.arms[k] for k in places)
    ordered = Log(names, log.y.take(places, 1), log.z.take(places, 1), log.played.take(places, 1))
    whole = ~np.isnan(log.y).any(axis=1) if log.gaps else slice(None)
    y, z, played = ordered.y[whole], ordered.z[whole], ordered.played[whole]
    s = _checks.set_size(int(log.played.sum(axis=1).max()) if s is None else s, n)
    scale, seed = _scale(log, reward_range), _checks.seed(seed)
    absent = list(dict.fromkeys(_checks.texts("unavailable", unavailable)))
    available = ~_labels.Arms(n, names).mask("unavailable", absent)
    given: dict[str, Any] = {
        **dict(zip(log_model.TERMS, (baseline, gains, signed, projected), strict=True)),
        "lam": lam,
        "penalty": penalty,
        "structure": structure,
        "order": np.argsort(places)[::-1]
        if _checks.text("structure", structure) == "upper"
        else None,
        "allowed": None
        if allowed is None
        else check_mask(allowed, n, log.arms)[np.ix_(places, places)],
    }
    solving.check_room(n, whole=True)
    frame = check_model(
        n, **{"structure": "cyclic"} | {k: v for k, v in given.items() if v is not None}
    )

    evidence = gather(y, z)
    choice = choose(y, z, evidence, frame, given) if evidence.spare > 0 else None
    reported = log_model.report(y, z, evidence, choice, given)
    decision = uncertainty.decide(
        reported.influence, choice, ordered.z, ordered.played, available, s, seed
    )
    undetermined = choice.undetermined if choice else regress(evidence, constant=False)[1]
    own = {"seed": seed, "names": names, "gaps": gaps or log.gaps > 0}
    taught = _taught(name, s, reported.options | scale | own, ordered)
    with warnings.catch_warnings():
        # The log as a whole has been judged already.
        for category in (StabilityWarning, ModelWarning):
            warnings.simplefilter("ignore", category)
        recommended = taught.select(None if available.all() else available)
    return LogFit(
        names,
        reported.adjacency,
        reported.influence,
        tuple(names[arm] for arm in recommended),
        tuple(names[arm] for arm in np.flatnonzero(undetermined)),
        reported.unexplained,
        tuple(doubts.of_log(y, z, played, evidence, names) + reported.problems),
        taught,
        reported.words,
        tuple(names[arm] for arm in decision.best),
        decision.certainty,
        np.array([*uncertainty.intervals(reported.influence, choice), decision.chances]),
        choice and (choice.graph.adjacency * choice.graph.supported, choice.graph.errors),
        log.gaps,
    )

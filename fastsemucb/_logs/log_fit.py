"""What a user's own log says: the graph, each arm's influence and the sets to play."""

import dataclasses
import inspect
import math
import warnings
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .. import _checks, _labels
from .._labels import natural
from .._model import solving
from .._model.models import check_mask, check_model
from .._names import LOG_POLICIES
from .._storage.files import StrPath
from .._tables.logs import Log, read_log
from ..errors import InputError, ModelWarning, StabilityWarning
from ..policies.base import Policy, Seed, policy_class
from . import diagnostics, log_model, prediction, uncertainty
from .log_result import LogFit
from .model_choice import choose, regression
from .preparation import Prepared, Terms, find_column
from .readings import find_readings


def _scale(log: Log, reward_range: Any, bounded: bool) -> dict[str, Any]:
    """Return the options that tell a policy the rewards' units."""
    rewards = log.z[log.played]
    least, most = float(rewards.min()), float(rewards.max())
    if reward_range is None:
        if least >= 0 and most <= 1:
            return {"reward_range": (0.0, 1.0), "radius_scale": most if 0 < most < 0.1 else 1.0}
        if bounded:
            return {"reward_range": (min(least, 0.0), max(most, 0.0))}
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


def _taught(name: str, s: int, options: dict[str, Any], log: Log) -> Policy:
    taken = {
        key: value
        for key, value in options.items()
        if key in inspect.signature(policy_class(name)).parameters
    }
    if name == "sem-bayes" and "radius_scale" in options:
        del taken["reward_range"]
    build: Any = policy_class(name)
    policy: Policy = build(len(log.arms), s, **taken)
    policy.update_many(log.played, log.z, log.y)
    return policy


def _predictor(
    data: Prepared, reported: log_model.Reported
) -> tuple[prediction.Predictor, float, str, list[str]]:
    """The better of the graph and least squares, its held-out error, and what to say of that."""
    y, z, found, error, words, problems = data.y, data.z, reported.predictor, math.nan, "", []
    if data.evidence.spare >= max(2 * prediction.FOLDS, len(y) // 4):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            error, plain = (
                data.unexplained(prediction.held_out(x, y, z))
                for x in (reported.method, prediction.least_squares)
            )
        if error > plain + 1e-6:
            if error > 1.5 * plain + 0.02:
                problems.append(
                    f"The graph predicts badly: on held-out rounds it misses {error:.0%} of y's "
                    f"variance, and least squares on z {plain:.0%}. Do not rely on its edges."
                )
            found, error = prediction.least_squares(y, z), plain
            words = " Least squares on z predicts y better, and is used for that."
    return found._replace(resting=found.resting + data.shift), error, words, problems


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
    checked: Log = dataclasses.replace(log, arms=names, y=y, z=z, played=played, gaps=count)
    return checked


def _with_plays(log: Log, zero_is_play: bool | None) -> Log:
    if zero_is_play is None:
        used = log.played.any(axis=0)
        if log.played[:, used].all() and log.z.any() and not log.z[:, used].all():
            raise InputError(
                "No z is empty and some are 0, so it is unclear what was played. If 0 marks an "
                "idle arm, add --no-zero-is-play. If it is a reward, add --zero-is-play."
            )
    elif not _checks.flag("zero_is_play", zero_is_play):
        return _checked(dataclasses.replace(log, played=log.played & (log.z != 0)), False)
    return log


def _ignored(log: Log, names: Collection[str], terms: Terms) -> tuple[str, ...]:
    ignored = tuple(find_column(log, name).name for name in _checks.texts("ignore", names))
    for name in terms.controls + terms.categories:
        if (column := find_column(log, name)).name in ignored:
            raise InputError(f"The column {name!r} is both a control and ignored. Choose one.")
        if column.fault:
            raise InputError(column.fault)
    return ignored


def _has_graph(log: Log, given: dict[str, Any]) -> bool:
    unmeasured = [
        arm for k, arm in enumerate(log.arms) if arm in log._unmeasured and log.played[:, k].any()
    ]
    for name in ("lam", "structure", "allowed", "gains", "projected") if unmeasured else ():
        if given[name] is not None:
            raise InputError(
                f"--{name} applies to a graph, and there is none, as {unmeasured[0]!r} has no y. "
                "Drop it."
            )
    return not unmeasured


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
    controls: Collection[str] = (),
    categories: Collection[str] = (),
    ignore: Collection[str] = (),
    lags: int | None = None,
    keep_outliers: bool = False,
    zero_is_play: bool | None = None,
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
        policy: "sem-ucb", on the model that was fitted, or "sem-bayes". A log in which an arm
            has no y gives no graph, and gets "regress-ts".
        unavailable: The names of arms that cannot be played next. Both sets leave them out.
        gaps: As for `read_log`. The policy then takes gaps too.
        controls: Other columns of the log that explain y, as numbers or as categories.
        categories: Controls with a level for each value, such as stores numbered 1, 2 and 3.
        ignore: Other columns that the plays affect, such as revenue. If a column explains y and
            is named neither here nor as a control, intervals and chances cover both readings.
        lags: How many more rounds an effect lasts. Influence is then its total.
        keep_outliers: Name the outlying rounds, but do not set them aside, and take no
            y of 0 for a closure.
        zero_is_play: Whether a z of 0 is a play, or an idle arm. By default it is a play, but a
            log in which that leaves no arm ever idle is refused.
    """
    log, name = (
        _checked(log, _checks.flag("gaps", gaps)),
        _checks.one_of("policy", policy, LOG_POLICIES),
    )
    log = _with_plays(log, zero_is_play)
    n, places = len(log.arms), sorted(range(len(log.arms)), key=lambda k: natural(log.arms[k]))
    names = tuple(log.arms[k] for k in places)
    arrays = {name: getattr(log, name).take(places, 1) for name in ("y", "z", "played")}
    ordered = dataclasses.replace(log, arms=names, **arrays)
    terms = Terms(
        tuple(_checks.texts("controls", controls)),
        tuple(_checks.texts("categories", categories)),
        0 if lags is None else _checks.whole("lags", lags, 0),
        _checks.flag("keep_outliers", keep_outliers),
    )
    ignored = _ignored(log, ignore, terms)
    s = _checks.set_size(int(log.played.sum(axis=1).max()) if s is None else s, n)
    absent = list(dict.fromkeys(_checks.texts("unavailable", unavailable)))
    outcomes = np.array([arm in log._outcomes for arm in names])
    available = ~_labels.Arms(n, names).mask("unavailable", absent) & ~outcomes
    if not isinstance(unavailable, str) and (
        arm := _labels.Arms(n, names).first_in_doubt(unavailable)
    ) in range(n):
        warnings.warn(
            f"In unavailable, the integer {arm} is taken as an arm's name, not as its number. "
            f"Write the text '{arm}' to say so.",
            stacklevel=2,
        )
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
    has_graph = _has_graph(ordered, given)
    seed = _checks.seed(seed)
    solving.check_room(n, whole=True)
    frame = check_model(
        n, **{"structure": "cyclic"} | {k: v for k, v in given.items() if v is not None}
    )

    readings = find_readings(ordered, terms, lags is None, ignored)
    data, evidence, choice = readings.main, readings.main.evidence, None
    steady = dataclasses.replace(ordered, y=data.steady, z=data.rewards)
    scale = _scale(steady, reward_range, bounded=not has_graph)
    estimate, undetermined = regression(evidence, baseline is not False and not has_graph)
    if has_graph:
        if data.is_adjusted and baseline is None:
            given["baseline"] = True
        if evidence.spare > 0:
            choice = choose(data.y, data.z, evidence, frame, given)
            estimate, undetermined = choice.estimate, choice.undetermined
        reported = log_model.report(data, choice, given)
    else:
        reported, name = log_model.without_graph(data, estimate.influence), "regress-ts"
    inferences = []
    if evidence.spare > 0:
        inferences = [uncertainty.infer(reported.influence, estimate, undetermined, evidence)]
        for other in readings.others:
            plain, open_ = regression(other.evidence, baseline is not False)
            inferences.append(uncertainty.infer(plain.influence, plain, open_, other.evidence))
    predictor, held_out, words, mispredicted = _predictor(data, reported)
    decision = uncertainty.decide(
        reported.influence, inferences, steady.z, steady.played, available, s, seed
    )
    unidentified = undetermined & ~outcomes
    own = {"seed": seed, "names": names, "gaps": gaps or log.gaps > 0}
    own["keep_outliers"] = data.keeps_outliers
    with warnings.catch_warnings():
        # The log as a whole has been judged already.
        for category in (StabilityWarning, ModelWarning):
            warnings.simplefilter("ignore", category)
        taught = _taught(name, s, reported.options | scale | own, steady)
        recommended = taught.select(None if available.all() else available)
    problems = (
        diagnostics.of_log(ordered, readings, lags is not None) + reported.problems + mispredicted
    )
    return LogFit(
        names,
        reported.adjacency,
        np.where(data.z.any(axis=0), reported.influence, np.nan),
        tuple(names[arm] for arm in recommended),
        tuple(names[arm] for arm in np.flatnonzero(unidentified)),
        reported.unexplained,
        (*problems, *diagnostics.of_arms(ordered, unidentified, has_graph)),
        taught,
        reported.words + log_model.chosen(ordered, data, terms) + words,
        tuple(names[arm] for arm in decision.best),
        decision.certainty,
        np.array([*uncertainty.intervals(reported.influence, inferences), decision.chances]),
        choice and (choice.graph.adjacency * choice.graph.supported, choice.graph.errors),
        log.gaps,
        tuple(log._label(t) for t in data.outliers),
        held_out,
        predictor,
        has_graph,
    )

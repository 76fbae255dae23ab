"""The model that is reported for a log: what the log calls for, unless the user says otherwise."""

from typing import Any, NamedTuple

import numpy as np

from fastsemucb_kernels.learning.learner import Learner
from fastsemucb_kernels.runtime.arrays import Floats

from .._model import graphs, misfit
from .._model.edges import Edges
from .._model.fit import GraphFit, describe, predict
from .._model.models import check_model
from .._model.solving import solve_batch
from .._tables.logs import Log
from .evidence import gather
from .model_choice import Choice
from .prediction import Method, Predictor, least_squares, through_means
from .preparation import Prepared, Terms

TERMS = ("baseline", "gains", "signed", "projected")
_IN_WORDS = {
    "baseline": "a baseline for each arm",
    "gains": "a gain on each arm's own reward",
    "signed": "negative effects",
}


class Reported(NamedTuple):
    #: The arguments of `fit_graph` and of the policy.
    options: dict[str, Any]
    words: str
    adjacency: Floats
    influence: Floats
    unexplained: float
    problems: list[str]
    predictor: Predictor
    #: The same fit, for other rounds.
    method: Method


def _solve(y: Floats, z: Floats, options: dict[str, Any]) -> Learner:
    return solve_batch(check_model(y.shape[1], **options), y, z)


def _of_level(data: Prepared) -> list[str]:
    correlated = 0 < abs(data.level.spectrum.memory) < 1
    return ["a level that moves"] * data.level.moves + ["correlated rounds"] * correlated


def _words(options: dict[str, Any], data: Prepared, choice: Choice | None, own: bool) -> str:
    evidence = data.evidence
    loops = options["structure"] == "cyclic" and (
        choice is None or choice.graph.has_cycles or not evidence.is_exact
    )
    parts = ["a graph that may have feedback loops" if loops else "a graph without feedback loops"]
    parts += [text for name, text in _IN_WORDS.items() if options[name]]
    parts += _of_level(data)
    if choice is None:
        noise = "The noise is unknown"
    elif evidence.is_exact:
        noise = "There is no noise to speak of"
    elif choice.graph.projected or not choice.graph.is_clear:
        noise = "The kind of noise is not established"
    else:
        noise = "Each equation has noise of its own"
    source = "the graph" if own or (choice and choice.from_graph) else "a regression of Σy on z"
    listed = ", ".join(parts[1:-1]) + " and " * (len(parts) > 2) + parts[-1]
    first = parts[0] + f", with {listed}" * (len(parts) > 1)
    return f"{first.capitalize()}. {noise}. Influence comes from {source}."


def chosen(log: Log, data: Prepared, given: Terms) -> str:
    """The terms that the log called for beside those `given`, as further sentences."""
    terms = data.terms
    said = [
        f"Each value of {x!r} has its own level" for x in terms.categories[len(given.categories) :]
    ]
    if terms.lags != given.lags:
        rounds = f"{terms.lags} more round{'s' * (terms.lags > 1)}"
        tail = " and then fade" * bool(terms.decay)
        said.append(f"Effects last {rounds}{tail}, and influence is their total")
    if terms.weekly:
        said.append("A cycle of seven rounds is taken out")
    if terms.curved:
        said.append(
            "Returns are not linear, so influence is the mean lift of a play over its mean z"
        )
    if terms.closed:
        names = ", ".join(log.arms[arm] for arm in terms.closed)
        is_averaged = (log.y[data.rows][:, list(terms.closed)] == 0).any()
        fate = (
            "influence averages over those rounds" if is_averaged else "those rounds are set aside"
        )
        said.append(f"A y of 0 for {names} is taken as a closure, and {fate}")
    return "".join(f" {sentence}." for sentence in said)


def _overruled(given: dict[str, Any], choice: Choice | None) -> list[str]:
    needs = choice.needs if choice else {}
    flags = [f"--{name}" for name in TERMS if given[name] is False and needs.get(name)]
    return flags + ["--structure cyclic"] * (
        given["structure"] == "dag" and needs.get("structure") == "cyclic"
    )


def _agrees(fit: GraphFit, choice: Choice) -> bool:
    known = ~choice.undetermined
    margin = 4 * np.sqrt(np.diag(choice.estimate.covariance)) + 1e-3 * np.abs(choice.influence)
    return bool((np.abs(fit.influence - choice.influence) <= margin)[known].all())


def _of_solve(fit: GraphFit) -> Predictor:
    return Predictor(fit.total_effects, predict(fit, np.zeros((1, len(fit.influence))))[0])


def _of_search(
    data: Prepared, choice: Choice, options: dict[str, Any], problems: list[str]
) -> Reported:
    graph, evidence = choice.graph, data.evidence
    if (radius := graphs.spectral_radius(Edges.of_matrix(graph.adjacency))) >= 1:
        problems.append(
            f"The graph is unstable: its spectral radius is {radius:.3g}, so effects would grow "
            "without bound. Do not rely on its loops. More rounds, or --structure dag, may help."
        )
    return Reported(
        options,
        _words(options, data, choice, False),
        graph.adjacency,
        choice.influence,
        data.unexplained(np.square(evidence.noise) * evidence.rounds / len(data.y)),
        problems,
        through_means(graph.effects, data.y, data.z),
        lambda y, z: through_means(graph.fitted_to(gather(y, z)).effects, y, z),
    )


def without_graph(data: Prepared, influence: Floats) -> Reported:
    """An arm with no y has no equation, and may be the hidden cause behind any edge."""
    evidence, n = data.evidence, len(influence)
    level = "".join(f", with {part}" for part in _of_level(data))
    return Reported(
        {"signed": True},
        f"No graph, as some arms have no y. Influence comes from a regression of Σy on z{level}.",
        np.zeros((n, n)),
        influence,
        data.unexplained(np.square(evidence.noise) * evidence.rounds / len(data.y)),
        [],
        least_squares(data.y, data.z),
        least_squares,
    )


def report(data: Prepared, choice: Choice | None, given: dict[str, Any]) -> Reported:
    """Fit the model to report. `given` has None for each option that is left to the log."""
    y, z, evidence = data.y, data.z, data.evidence
    needs: dict[str, Any] = {"structure": "cyclic", **dict.fromkeys(TERMS, False)}
    if choice:
        # Without noise nothing speaks against the structure that needs no order.
        needs = choice.needs | ({"structure": "cyclic"} if evidence.is_exact else {})
    options = given | {name: value for name, value in needs.items() if given[name] is None}
    # An unset λ follows the noise and the units, but only under "l1". Without noise it is the
    # paper's, which in any other model could only bias the answer.
    is_wider = evidence.is_exact and any(options[name] for name in TERMS)
    if choice and given["lam"] is None and (is_wider or given["penalty"] != "l1"):
        options["lam"] = 0.0
    learner = _solve(y, z, options)
    fit, overruled = describe(learner), _overruled(given, choice)
    problems = [f"The model fits badly: the log calls for {flag}." for flag in overruled]
    restricted = (
        given["lam"] is not None or given["allowed"] is not None or given["structure"] == "upper"
    )
    if restricted and not overruled and fit.converged:
        model = check_model(y.shape[1], **options)
        problems += map(str, filter(None, [misfit.diagnose(model, learner, y, z, whole=True)]))
    if not fit.converged:
        problems.append("The solve did not converge.")
    insisted = bool(overruled) or given["lam"] is not None
    if choice and not insisted and not (evidence.is_exact and _agrees(fit, choice)):
        return _of_search(data, choice, options, problems)
    if not fit.stable:
        problems.append(
            "The learned graph has spectral radius 1 or more, so influence comes from the graph "
            "scaled to radius 0.99. A larger lam, or structure 'dag', gives a stable graph."
        )
    predictor = _of_solve(fit)
    return Reported(
        options,
        _words(options, data, choice, True),
        fit.adjacency,
        fit.influence,
        data.unexplained(np.square(y - predictor(z)).mean(axis=0)),
        problems,
        predictor,
        lambda y, z: _of_solve(describe(_solve(y, z, options))),
    )

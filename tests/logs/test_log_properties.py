"""What must not change a fit, and what must not break one."""

import dataclasses
import re
import warnings

import numpy as np
import pandas as pd
import pytest

import fastsemucb as fs
from fastsemucb._model.edges import Edges
from faulty_logs import KINDS, click_log, faulty_log, rare_arm_log

CASES = [*(kind for kind, (options, _) in KINDS.items() if not options), "clicks", "a rare arm"]
#: These have a value for each arm.
VECTORS = ("influence", "influence_low", "influence_high")


def example(case):
    seed = 200 + CASES.index(case)
    made = {"clicks": click_log, "a rare arm": rare_arm_log}
    log = made[case](seed)[0] if case in made else fs.read_log(faulty_log(case, seed)[0])
    return fs.Log(tuple(f"m{k}" for k in range(len(log.arms))), log.y, log.z, log.played)


def assert_same(found, fit, names=None, chances=1e-9):
    """`names` are those that the arms of `fit` have in `found`. New draws move the `chances`."""
    names = dict(zip(fit.arms, names or fit.arms, strict=True))
    places = [found.arms.index(name) for name in names.values()]
    for name in VECTORS:
        np.testing.assert_allclose(getattr(found, name)[places], getattr(fit, name), 1e-6, 1e-9)
    np.testing.assert_allclose(found.adjacency[np.ix_(places, places)], fit.adjacency, 1e-6, 1e-9)
    np.testing.assert_allclose(found.chances[places], fit.chances, atol=chances)
    edges = [x.supported_edges[["cause", "effect"]].to_numpy() for x in (found, fit)]
    assert set(map(tuple, edges[0])) == {(names[a], names[b]) for a, b in edges[1]}
    assert set(found.best) == {names[arm] for arm in fit.best}
    assert (found.model, found.outliers) == (fit.model, fit.outliers)
    assert (found.unexplained, found.held_out) == pytest.approx(
        (fit.unexplained, fit.held_out), rel=1e-3
    )


@pytest.mark.parametrize("case", CASES)
def test_names_order_units_and_an_idle_arm_change_nothing(case):
    log, rng = example(case), np.random.default_rng(CASES.index(case))
    fit, order = fs.fit_log(log, 2), rng.permutation(len(log.arms))
    arrays = log.y, log.z, log.played

    shuffled = fs.Log(tuple(log.arms[k] for k in order), *(x[:, order] for x in arrays))
    assert_same(fs.fit_log(shuffled, 2), fit)

    renamed = fs.fit_log(dataclasses.replace(log, arms=shuffled.arms), 2)
    # Two shares of 4,000 draws differ with a deviation of at most 0.011.
    assert_same(renamed, fit, shuffled.arms, chances=0.045)
    assert len(renamed.problems) == len(fit.problems)

    for unit in (1e-7, 1e9):
        scaled = fs.fit_log(dataclasses.replace(log, y=unit * log.y, z=unit * log.z), 2)
        assert_same(scaled, fit)
        assert len(scaled.problems) == len(fit.problems)

    for name in ("a", "m1b", "z"):
        y, z, played = (np.pad(x, ((0, 0), (0, 1))) for x in arrays)
        wider = fs.fit_log(fs.Log((*log.arms, name), y, z, played), 2)
        assert_same(wider, fit)
        assert set(wider.unidentified) == {name, *fit.unidentified}
        assert wider.chances[wider.arms.index(name)] == 0


@pytest.mark.parametrize("kind", ["clean", "a trend", "a step", "two outliers"])
def test_an_unrelated_control_changes_no_conclusion(kind):
    """It takes a degree of freedom, so the figures move by a small part of their error."""
    frame, rng = faulty_log(kind, 300)[0], np.random.default_rng(0)
    frame = frame.assign(rain=rng.normal(size=len(frame)), store=rng.integers(3, size=len(frame)))
    fit = fs.fit_log(frame, 2)
    for options in ({"controls": ["rain"]}, {"categories": ["store"]}):
        found = fs.fit_log(frame, 2, **options)
        width = fit.influence_high - fit.influence_low
        assert (np.abs(found.influence - fit.influence) < 0.2 * width).all()
        assert (found.best, found.model, found.problems) == (fit.best, fit.model, fit.problems)
        assert np.array_equal(
            *(x.supported_edges.iloc[:, :2].sum(axis=1).sort_values() for x in (found, fit))
        )


def odd_log(seed):
    """A finite log whose columns are sparse, constant, copied, whole, or of any size."""
    rng = np.random.default_rng(seed)
    shape = rounds, n = rng.choice([1, 2, 5, 14, 24, 40, 90]), rng.integers(1, 7)
    played = rng.random(shape) < rng.choice([0, 0.03, 0.15, 0.5, 0.5, 1], n)
    kinds = [np.ones(shape), np.full(shape, 0.1), rng.poisson(0.3, shape), rng.normal(1, 1, shape)]
    z = played * np.choose(rng.integers(4, size=n), kinds)
    kinds = [0 * z, 0 * z + 0.7, rng.poisson(0.05, shape), rng.standard_cauchy(shape)]
    kinds += [rng.normal(size=shape).cumsum(axis=0), 0.1 * rng.normal(size=shape)]
    y = z @ rng.choice([0, 0, 1, -1], (n, n)) + np.choose(rng.integers(6, size=n), kinds)
    if rng.random() < 0.2:
        y[:, 0], z[:, 0], played[:, 0] = y[:, -1], z[:, -1], played[:, -1]
    if rng.random() < 0.3:
        y[rng.integers(rounds), rng.integers(n)] = rng.choice([3, 1e3, 1e9])
    units = 10.0 ** rng.choice([0, 0, 0, -12, 12], (2, rng.choice([1, n])))
    columns = {f"z_{k}": np.where(played, z * units[0], np.nan)[:, k] for k in range(n)}
    columns |= {f"y_{k}": (y * units[1])[:, k] for k in range(n - (rng.random() < 0.2))}
    options = [{}, {}, {}, {"lags": 1}, {"controls": ["c"]}, {"keep_outliers": True}][
        rng.integers(6)
    ]
    return pd.DataFrame(columns | {"c": rng.poisson(0.3, rounds)}), options


def check_odd_log(seed):
    frame, options = odd_log(seed)
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        warnings.simplefilter("ignore", fs.ConvergenceWarning)
        try:
            fit = fs.fit_log(frame, **options)
        except fs.InputError as error:
            # A refusal is of the log, never of a number that the fit made itself.
            assert re.search(
                "ever played|is missing|--lags|control|Every round|inverse|--zero-is-play",
                str(error),
            ), error
            return False
    assert np.isfinite(fit.adjacency).all() and not np.isinf(fit.influence).any()
    assert not (fit.influence_low > fit.influence_high).any()
    return True


def test_no_finite_log_raises_anything_but_an_input_error():
    assert sum(map(check_odd_log, range(150))) > 100


@pytest.mark.filterwarnings("ignore::fastsemucb.ModelWarning")
def test_a_fit_without_a_cycle_has_exact_total_effects_in_any_units():
    """With weights of 1e23, elimination gives any answer, or none."""
    log = fs.read_log(odd_log(2443)[0])
    fit = fs.fit_graph(log.y, log.z, 1e-4, structure="cyclic")
    paths = [np.linalg.matrix_power(fit.adjacency, k) for k in range(6)]
    assert fit.adjacency.max() > 1e20 and not paths[5].any()
    np.testing.assert_allclose(fit.total_effects, sum(paths), rtol=1e-12)
    assert check_odd_log(2443)


def test_total_effects_without_an_inverse_are_refused():
    fit = fs.fit_graph(np.eye(2), np.eye(2), structure="cyclic")
    with pytest.raises(fs.InputError, match="no inverse"):
        dataclasses.replace(fit, _edges=Edges.of_matrix(1 - np.eye(2))).to_frame("total_effects")

"""The lower bound, and the index that reaches it."""

import json
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numba import njit
from scipy import integrate, optimize, special, stats

import fastsemucb as fs
from fastsemucb._worlds.rewards import quick_location, truncated_mean
from fastsemucb_kernels.bandit.posterior import coin_bound


def kl(p, q):
    return special.rel_entr(p, q) + special.rel_entr(1 - p, 1 - q)


def with_influence(*weights):
    """Arm 0 is a sink, through which each other arm gets its influence."""
    graph = np.zeros((len(weights) + 1,) * 2)
    graph[0, 1:] = np.array(weights) - 1
    return graph


@pytest.mark.parametrize(
    ("graph", "means", "s", "expected"),
    [
        (with_influence(1), [0.5, 0.25], 1, 0.25 / kl(0.25, 0.5)),
        (with_influence(2), [0.6, 0.1], 1, 0.4 / kl(0.1, 0.3)),
        (with_influence(2), [0.9, 0.5], 1, 0),  # arm 0 could never win
        (with_influence(1, 1), [0.9, 0.5, 0], 2, 0.5 / math.log(2)),
        (with_influence(1, 1), [0.5, 0.5, 0.25], 1, 0.25 / kl(0.25, 0.5)),  # a tie is free
        (with_influence(-1, 1), [0.5, 0.5, 0.25], 1, 0.25 / kl(0.25, 0.5)),
        (with_influence(-1, -2), [0.5, 0.5, 0.25], 2, 0),  # a place stays empty
        (with_influence(1), [0.5, 0.25], 2, 0),
    ],
)
def test_cases_solved_by_hand(graph, means, s, expected):
    assert fs.regret_floor(graph, means, s, "bernoulli") == pytest.approx(expected, rel=1e-12)


def law(mean):
    def at(location):
        return stats.truncnorm(-10 * location, 10 * (1 - location), location, 0.1)

    return at(optimize.brentq(lambda x: at(x).mean() - mean, -8, 9, xtol=1e-14))


@pytest.mark.parametrize(
    ("low", "high"), [(0.3, 0.6), (0.1, 0.12), (0.002, 0.05), (0.7, 0.998), (0.9, 0.9001)]
)
def test_the_truncated_normal_against_an_integral(low, high):
    own, other = law(low), law(high)
    found = integrate.quad(
        lambda x: own.pdf(x) * (own.logpdf(x) - other.logpdf(x)), 0, 1, points=[low], epsabs=1e-14
    )
    assert fs.regret_floor(np.zeros((2, 2)), [low, high], 1) == pytest.approx(
        (high - low) / found[0], rel=1e-6
    )


def test_a_very_near_tie_keeps_its_digits():
    assert fs.regret_floor(np.zeros((2, 2)), [0.5, 0.5 + 1e-9], 1) == pytest.approx(2e7, rel=1e-4)


def test_it_is_reported_only_where_it_applies(cli):
    run = fs.simulate(T=50, rewards="bernoulli", noise=0.1, out="run.h5")
    floor = fs.regret_floor(run.adjacency, run.means, 6, "bernoulli")
    assert json.loads(cli("info", "run.h5", "--json").stdout)["regret_floor"] == floor > 0
    assert fs.simulate(T=50, changes=1).summary["regret_floor"] is None
    result = fs.sweep({"T": [50, 90], "changes": [0, 1], "rewards": "bernoulli"}, "study", jobs=1)
    np.testing.assert_allclose(result.slopes["regret_floor"], [floor, np.nan])
    line = fs.plots.scaling(result)["regret_vs_T"].axes[0].lines[-1]
    np.testing.assert_allclose(line.get_ydata(), floor * np.log([50, 90]))


_bound = njit(lambda mean, budget: coin_bound(mean, budget))


@given(st.floats(1e-9, 1 - 1e-9) | st.sampled_from([0.0, 0.5]), st.floats(-7, 1.2))
def test_the_kl_bound_is_the_root(mean, power):
    budget, top = 10.0**power, 1 - 1e-15
    root = (
        1
        if kl(mean, top) < budget
        else optimize.brentq(lambda q: kl(mean, q) - budget, mean, top, xtol=1e-16)
    )
    assert _bound(mean, budget) - mean == pytest.approx(root - mean, rel=1e-6, abs=1e-11)


@pytest.mark.parametrize("rewards", ["normal", "bernoulli"])
def test_kl_ucb_plays_a_worse_arm_as_often_as_the_bound_asks(rewards):
    """That is n times, where n·KL = ln(T/n)."""
    world = {"graph": with_influence(2), "means": [0.8, 0.37], "s": 1, "rewards": rewards}
    runs = [
        fs.simulate(policy="sem-kl-ucb", T=10**12, leap=True, seed=k, **world) for k in range(16)
    ]
    plays, divergence = (
        np.mean([x.regret for x in runs]) / 0.06,
        0.06 / runs[0].summary["regret_floor"],
    )
    assert plays * divergence == pytest.approx(math.log(1e12 / plays), rel=0.25)


def test_every_mean_has_its_location():
    for mean in np.append(np.linspace(0.003, 0.009, 3001), np.geomspace(1e-200, 0.5, 500)).tolist():
        assert truncated_mean(quick_location(mean, 0.1), 0.1) == pytest.approx(
            mean, rel=1e-9, abs=0
        )


def test_each_legend_says_that_it_holds_for_large_t():
    world = {"N": 4, "s": 1, "means": [0.2, 0.4, 0.6, 0.8], "density": 0}
    study = fs.sweep(world | {"T": [100, 200]}, "study", jobs=1)
    legends = [
        fs.plots.run(fs.simulate(T=200, **world)).axes[0].get_legend(),
        *fs.plots.comparison(fs.compare(["sem-ucb"], 2, jobs=1, T=200, **world)).legends,
        fs.plots.scaling(study)["regret_vs_T"].axes[0].get_legend(),
    ]
    assert [x.get_texts()[-1].get_text() for x in legends] == ["lower bound (large T)"] * 3


def test_its_long_label_leaves_room_in_a_figure_one_column_wide():
    figure = fs.plots.comparison(fs.compare(seeds=2, jobs=1, T=50), panel="regret", size=(3.3, 2.4))
    figure.draw_without_rendering()
    box = figure.legends[0].get_window_extent()
    assert box.width < figure.bbox.width and box.height < 0.25 * figure.bbox.height

"""`fit_log` on logs whose level moves, whose values lie, or that leave things out."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from statsmodels.regression.linear_model import GLS, OLS

import fastsemucb as fs
import reference
from fastsemucb._logs import series, unequal_noise
from faulty_logs import KINDS, faulty_log, judge
from worlds import TESTS, logged

INPUTS = TESTS / "inputs"
TRUE = np.array([1.5, 1.8, 1.0])


def covers(fit, truth):
    width = fit.influence_high - fit.influence_low
    return (np.abs(fit.influence - truth) < 0.75 * width).all() and (width < 0.2 * truth).all()


@pytest.mark.parametrize("kind", KINDS)
def test_intervals_cover_or_a_warning_names_the_cause(kind):
    covered, _, width, warned = judge(kind, range(100, 110), fs.fit_log)
    assert warned >= 0.9 if KINDS[kind][1] else covered >= 0.88 and width < 0.4 and warned <= 0.1


def test_a_trend_under_dotted_dates():
    fit = fs.fit_log(INPUTS / "trend-with-dotted-dates.csv")
    assert "a level that moves" in fit.model and covers(fit, TRUE) and not fit.problems
    assert set(fit.supported_edges["effect"]) == {"web"} and len(fit.supported_edges) == 2
    # The policy goes on from the last level, and has not taken the trend for influence.
    np.testing.assert_allclose(fit.policy.influence, TRUE, atol=0.15)
    last = fs.read_log(INPUTS / "trend-with-dotted-dates.csv")
    np.testing.assert_allclose(fit.predict(last.z[-3:]), last.y[-3:], atol=1.0)


def test_a_holiday(cli):
    assert "--control holiday" in fs.fit_log(INPUTS / "holiday.csv").problems[0]
    result = cli("fit", INPUTS / "holiday.csv", "--control", "holiday", "--json")
    assert json.loads(result.stdout)["influence"] == pytest.approx(TRUE, abs=0.1)
    assert not result.stderr.replace("Compiling. Built-in kernels are cached for later runs.\n", "")


@pytest.mark.parametrize("long", [False, True])
def test_a_control_may_be_a_category(long):
    wide = pd.read_csv(INPUTS / "holiday.csv")
    expected = fs.fit_log(wide, controls="holiday").influence
    wide["holiday"] = wide["holiday"].map({0: None, 1: "Easter"})
    frame = wide
    if long:
        frame = pd.wide_to_long(wide, ["z", "y"], "round", "arm", "_", r"\w+").reset_index()
        frame["holiday"] = frame["holiday"].where(frame["arm"] == "web")
    np.testing.assert_allclose(fs.fit_log(frame, controls=["Holiday"]).influence, expected)


@pytest.mark.parametrize(
    ("change", "options", "words"),
    [
        ({}, {"controls": ["price"]}, "no column 'price'.*holiday"),
        ({"holiday": 1}, {"controls": ["holiday"]}, "same in every round"),
        ({"price": [None, *range(99)]}, {"controls": ["price"]}, "row 1, column 'price'.*missing"),
        ({"id": [f"x{k}" for k in range(100)]}, {"controls": ["id"]}, "too many values"),
        ({}, {"lags": 40}, "--lags 40 needs"),
    ],
)
def test_what_cannot_be_controlled_for(change, options, words):
    with pytest.raises(fs.InputError, match=words):
        fs.fit_log(pd.read_csv(INPUTS / "holiday.csv").assign(**change), **options)


def test_two_typos_are_named_by_their_labels():
    frame = pd.read_csv(INPUTS / "two-typos.csv")
    fit = fs.fit_log(frame)
    assert fit.outliers == ("14", "43") and covers(fit, TRUE) and "set aside" in fit.problems[0]
    kept = fs.fit_log(frame.assign(round="week " + frame["round"].astype(str)), keep_outliers=True)
    assert (
        "week 14" in kept.problems[0] and "week 43" in kept.problems[0] and not covers(kept, TRUE)
    )
    assert kept.policy.set_aside == 0


def test_a_typo_in_a_reward_stays_out_of_its_mean():
    frame = faulty_log("clean", 1)[0]
    sound = fs.fit_log(frame, 2)
    frame.loc[frame["z_0"].dropna().index[10], "z_0"] *= 100
    fit = fs.fit_log(frame, 2)
    assert fit.policy.means == pytest.approx(sound.policy.means, rel=0.05)
    assert (fit.best, fit.recommended) == (sound.best, sound.recommended)


def test_effects_that_carry_over():
    for lags in (None, 1):
        fit = fs.fit_log(INPUTS / "carry-over.csv", lags=lags)
        assert covers(fit, 1.75 * TRUE) and not fit.problems
        assert ("Effects last 1 more round," in fit.model) == (lags is None)
    same_round = fs.fit_log(INPUTS / "carry-over.csv", lags=0)
    assert same_round.influence == pytest.approx(TRUE, abs=0.3)
    assert "calls for --lags 1" in same_round.problems[0]


def test_nothing_is_claimed_of_arms_that_are_never_played(cli):
    fit, driven = fs.fit_log(INPUTS / "few-driven-arms.csv"), {f"a{k}" for k in range(6)}
    assert set() < set(fit.supported_edges["cause"]) <= driven and np.isnan(fit.influence[6:]).all()
    result = cli("fit", INPUTS / "few-driven-arms.csv", "--figure", "fit.png")
    assert result.stdout.count("unknown") == 24
    assert all(f"Warning: {problem}" in result.stderr for problem in fit.problems)
    assert result.stderr.count("Warning") == len(fit.problems) > 0
    with pytest.raises(fs.InputError, match="never plays 'a7'"):
        fit.predict({"a7": 1.0})


def test_no_kind_of_noise_is_claimed_falsely():
    fit = fs.fit_log(INPUTS / "equation-noise-only.csv")
    truth = np.loadtxt(INPUTS / "equation-noise-only.graph.csv", delimiter=",")
    edges = fit.supported_edges[["effect", "cause"]].map(fit.arms.index).to_numpy(int)
    assert "not established" in fit.model or "noise of its own" in fit.model
    assert truth[tuple(edges.T)].all()


def test_an_unstable_graph_is_warned_of():
    rng = np.random.default_rng(0)
    z = rng.random((200, 2)) * (rng.random((200, 2)) < 0.5)
    y = z @ np.linalg.inv([[1, -1.5], [-1.2, 1]]).T + 0.01 * rng.standard_normal(z.shape)
    assert "unstable" in fs.fit_log(fs.Log(("a", "b"), y, z, z > 0)).problems[0]


def test_a_graph_that_predicts_worse_gives_way():
    log = fs.read_log(faulty_log("clean", 3)[0])
    good, bad = fs.fit_log(log), fs.fit_log(log, allowed=np.zeros((5, 5)))
    plain = OLS(log.y, series.with_constant(log.z)).fit().fittedvalues
    assert any("predicts badly" in x for x in bad.problems) and "Least squares on z" in bad.model
    np.testing.assert_allclose(bad.predict(log.z), plain)
    np.testing.assert_allclose(good.predict(log.z), plain, atol=0.3)
    assert good.unexplained < good.held_out < 1.5 * good.unexplained


def test_the_estimators_match_statsmodels():
    log = fs.read_log(faulty_log("three times the noise in one arm's rounds", 0)[0])
    design, payoff = series.with_constant(log.z), log.y.sum(axis=1)
    plain = OLS(payoff, design).fit()
    found = unequal_noise.of_slopes(log.z, plain.resid)[:2]
    np.testing.assert_allclose(np.sqrt(found), [plain.HC3_se[1:], plain.bse[1:]])
    walk = np.eye(100) + 0.3 * np.minimum.outer(*[np.arange(1, 101)] * 2)
    whiten = series.Spectrum(0.3, 1.0).whiten
    ours = OLS(whiten(payoff[:, None]), whiten(design)).fit()
    theirs = GLS(payoff, design, walk).fit()
    np.testing.assert_allclose([ours.params[1:], ours.bse[1:]], [theirs.params[1:], theirs.bse[1:]])


def test_an_edge_that_a_noisy_meter_hides_is_within_the_interval():
    covered = []
    for seed in range(20):
        run, log = logged(T=300, N=4, s=2, density=0.6, seed=seed, noise=0.1, baseline=2)
        log.y[:, 1] += 3 * np.random.default_rng(seed).standard_normal(300)
        fit, truth = fs.fit_log(log), reference.influence(run.adjacency)
        covered.append((fit.influence_low <= truth) & (truth <= fit.influence_high))
    assert np.mean(covered) >= 0.88


@pytest.mark.parametrize("own", [True, False])
def test_spikes_are_kept_only_if_one_arm_brings_them(own):
    rng = np.random.default_rng(0)
    z = rng.random((3000, 3)) * (rng.random((3000, 3)) < 0.4)
    y = z + 0.1 * rng.standard_normal(z.shape)
    y[:, 0] += 20 * (spikes := rng.random(3000) < (0.15 * z[:, 1] if own else 0.03))
    fit = fs.fit_log(fs.Log(tuple("abc"), y, z, z > 0))
    assert fit.influence_low[1] < (4 if own else 1) < fit.influence_high[1]
    assert ("were kept" in fit.problems[0]) == own and len(fit.outliers) == spikes.sum()
    assert fit.policy.set_aside == 0


def test_predict_takes_the_logs_own_columns():
    frame = faulty_log("clean", 0)[0].iloc[:, -2::-1]
    fit, log = fs.fit_log(frame), fs.read_log(frame)
    for z in (log, frame.filter(like="z_")):
        np.testing.assert_allclose(fit.predict(z), log.y[:, ::-1], atol=3)
        np.testing.assert_array_equal(fit.predict(z), fit.predict(log.z[:, ::-1]))


def correlated_log(seed, memory, level=0.0):
    """Also the share of y's variance that is noise."""
    rng = np.random.default_rng(seed)
    played = rng.random((400, 3)) < 0.5
    z = played * rng.uniform(0.5, 3, played.shape)
    noise = lfilter([0.7 * np.sqrt(1 - memory**2)], [1, -memory], rng.normal(size=z.shape), 0)
    effects = reference.total_effects(np.diag([0.5, 0.6], 1))
    y = (z + noise) @ effects.T
    share = np.mean((noise @ effects.T).var(axis=0) / y.var(axis=0))
    return fs.Log(("a", "b", "c"), y + level, z, played), share


@pytest.mark.parametrize("memory", [0.5, 0.8])
def test_correlated_noise_is_no_baseline(memory):
    fits = [fs.fit_log(correlated_log(seed, memory)[0], baseline=False) for seed in range(10)]
    assert sum("--baseline" in " ".join(fit.problems) for fit in fits) <= 1
    assert "baseline" in fs.fit_log(correlated_log(0, memory, 3.0)[0]).model


@pytest.mark.parametrize(("memory", "level"), [(0, 0), (0, 1000), (0.5, 0), (0.8, 1000)])
def test_the_unexplained_share_is_that_of_the_noise(memory, level):
    log, share = correlated_log(1, memory, level)
    fit = fs.fit_log(log)
    assert (fit.unexplained, fit.held_out) == pytest.approx((share, share), abs=0.04)


def test_a_large_baseline_does_not_hide_a_wrong_order():
    log, _ = correlated_log(1, 0, 10_000)
    with pytest.warns(fs.ModelWarning, match="causal order"):
        fs.fit_graph(log.y, log.z, order=[0, 1, 2], baseline=True)

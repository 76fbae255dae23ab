"""What `fit_log` chooses unasked, and what it leaves open."""

import json

import numpy as np
import pandas as pd
import pytest

import fastsemucb as fs
from faulty_logs import faulty_log, screen_log, unnamed_log
from worlds import TESTS

INPUTS = TESTS / "inputs"


def holds(fit, truth):
    known = ~np.isnan(truth)
    return ((fit.influence_low <= truth) & (truth <= fit.influence_high))[known].all()


@pytest.mark.parametrize(
    ("kind", "error"),
    [
        ("effects halve each round", 0.15),
        ("effects return after four rounds", 0.15),
        ("an arm is closed two days in seven", 0.06),
        ("busy weekends, with more plays of one arm", 0.06),
        ("each arm is closed on a day of its own", 0.15),
    ],
)
def test_a_term_that_nobody_names(kind, error):
    frame, truth = unnamed_log(kind, 100)
    fit = fs.fit_log(frame)
    assert fit.influence == pytest.approx(truth, rel=error) and not fit.problems


def test_a_log_too_short_for_its_lags_is_refused():
    frame = unnamed_log("effects last one round", 100, rounds=23)[0]
    with pytest.raises(fs.InputError, match="too short to measure their total"):
        fs.fit_log(frame)


def test_under_diminishing_returns_influence_gives_the_mean_lift():
    frame, truth = faulty_log("diminishing returns", 100, rounds=400)
    fit = fs.fit_log(frame)
    assert fit.influence == pytest.approx(truth, rel=0.04) and "not linear" in fit.model


def test_a_closed_arm_is_not_recommended():
    fit = fs.fit_log(INPUTS / "closed-arm.csv")
    assert fit.influence == pytest.approx([1, 1.5, 1.9, 1, 1, 1], abs=0.05)
    assert fit.best == fit.recommended == ("b", "c") and fit.chances[5] == 0
    assert "0 for f is taken as a closure" in fit.model and not fit.problems


def test_zeros_that_the_plays_may_cause_are_read_both_ways():
    frame, truth = unnamed_log("an arm is closed at random, and played all the same", 100)
    fit = fs.fit_log(frame)
    assert fit.influence == pytest.approx(truth, rel=0.06) and "cover both" in fit.problems[0]
    assert "closure" not in fs.fit_log(frame, keep_outliers=True).model
    marked = fs.fit_log(frame.assign(closed=frame["y_0"] == 0), controls=["closed"])
    assert (marked.influence_high - marked.influence_low).max() < 0.3 and not marked.problems
    frame, truth = unnamed_log("the plays decide whether there is a y", 100)
    assert holds(fs.fit_log(frame), truth)


@pytest.mark.parametrize("kind", ["counts", "cut off", "only when played", "passed on by chance"])
def test_other_zeros_are_no_closures(kind):
    rng = np.random.default_rng(0)
    z = (played := rng.random((200, 2)) < 0.6) * rng.normal(10, 1, played.shape)
    y = z + rng.standard_normal(z.shape)
    y[:, 0] = {
        "counts": rng.poisson(1 + z[:, 0]),
        "cut off": np.maximum(y[:, 0], 0),
        "only when played": y[:, 0] * played[:, 0],
        "passed on by chance": z[:, 0] + 0.5 * z[:, 1] * (rng.random(200) < 0.9),
    }[kind]
    fit = fs.fit_log(fs.Log(("a", "b"), y, z, played))
    assert "closure" not in fit.model and fit.influence[0] == pytest.approx(1, abs=0.1)


def test_other_columns_are_read_both_ways_until_the_user_says(cli):
    frame, truth = unnamed_log("holiday, store and revenue columns", 100)
    assert holds(fs.fit_log(frame), truth)
    frame.to_csv("log.csv", index=False)
    said = cli(
        "fit", "log.csv", "--json", "--ignore=revenue", "--control=holiday", "--control=store"
    )
    found = json.loads(said.stdout)
    assert found["influence"] == pytest.approx(truth, rel=0.06) and not found["problems"]
    assert np.subtract(found["influence_high"], found["influence_low"]).max() < 0.3
    with pytest.raises(fs.InputError, match="both a control and ignored"):
        fs.fit_log(frame, controls=["store"], ignore=["Store"])


def test_the_chances_cover_both_readings():
    """The first arm is the worse, but is played on holidays."""
    rng = np.random.default_rng(0)
    holiday = rng.random(200) < 0.3
    played = rng.random((200, 2)) < np.where(holiday[:, None], [0.9, 0.4], [0.2, 0.4])
    z = np.where(played, rng.normal([1, 1.3], 0.1, played.shape), np.nan)
    y = np.nan_to_num(z) + holiday[:, None] + 0.1 * rng.standard_normal(z.shape)
    frame = pd.DataFrame(np.c_[z, y, holiday], columns=["z_a", "z_b", "y_a", "y_b", "holiday"])
    assert fs.fit_log(frame, 1).chances == pytest.approx([0.5, 0.5], abs=0.02)
    assert fs.fit_log(frame, 1, controls=["holiday"]).chances[1] > 0.99
    assert fs.fit_log(frame, 1, ignore=["holiday"]).chances[0] > 0.99


def test_a_log_with_zeros_and_no_idle_arm_must_say_what_they_mean():
    frame = faulty_log("clean", 100)[0]
    with pytest.raises(fs.InputError, match="--no-zero-is-play"):
        fs.fit_log(frame.fillna(0))
    for zero_is_play, expected in ((False, frame), (True, frame.fillna(0))):
        fit = fs.fit_log(frame.fillna(0), zero_is_play=zero_is_play)
        assert fit.policy.means == pytest.approx(expected.filter(like="z_").mean().to_numpy())


def test_a_late_effect_of_plays_in_runs_is_no_curvature():
    for seed in range(100, 104):
        rng = np.random.default_rng(seed)
        played = np.repeat(rng.random((40, 3)) < 0.4, 5, axis=0)
        z = played * rng.uniform(0.5, 3, played.shape)
        y = z + 0.5 * np.roll(z, 1, axis=0) + 0.25 * rng.standard_normal(z.shape)
        model = fs.fit_log(fs.Log(tuple("abc"), y, z, played)).model
        assert "Effects last" in model and "not linear" not in model


@pytest.mark.parametrize("missing", [1, 40])
def test_a_column_with_missing_numbers_is_read_both_ways(missing):
    frame, truth = unnamed_log("a column of store codes", 100)
    frame["store"] = frame["store"].where(frame.index >= missing)
    fit = fs.fit_log(frame)
    assert "'store' explains y" in fit.problems[0] and holds(fit, truth)


@pytest.mark.parametrize("seed", [38, 136, 1281])
def test_a_short_drug_screen_has_no_late_effects(seed):
    assert "Effects last" not in fs.fit_log(screen_log(seed)[0]).model

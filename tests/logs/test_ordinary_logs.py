"""Idle arms, categories, rare events, one outcome and unequal noise."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from statsmodels.regression.linear_model import OLS

import fastsemucb as fs
from fastsemucb._logs import series
from faulty_logs import click_log, laplace_log, rare_arm_log, screen_log, typo_log
from worlds import TESTS

INPUTS = TESTS / "inputs"
TRUE = np.array([1.5, 1.8, 1.0])


def edges(fit):
    return set(map(tuple, fit.supported_edges[["cause", "effect"]].to_numpy()))


def is_right(fit):
    close = np.allclose(fit.influence, TRUE, atol=0.05)
    return close and edges(fit) == {("mail", "web"), ("radio", "web")} and not fit.problems


@pytest.mark.parametrize("name", ["ads", "news", "zoo"])
@pytest.mark.parametrize("z", [np.nan, 1.0])
def test_an_arm_that_is_never_played_or_never_varies(name, z):
    frame = pd.read_csv(INPUTS / "never-played.csv")
    frame.loc[frame["arm"] == "ads", ["arm", "z"]] = name, z
    fit = fs.fit_log(frame, 1)
    found = fit.to_frame()
    assert found["influence"][["mail", "radio"]].tolist() == pytest.approx([1.5, 2.1], abs=0.1)
    assert found["chances"]["radio"] > 0.95 and fit.best == ("radio",)
    assert fit.unidentified == (name,) or z > 0


@pytest.mark.parametrize("name", ["store-categories.parquet", "store-codes.csv"])
def test_codes_are_categories(name):
    assert is_right(fs.fit_log(INPUTS / name, controls=["store"]))


def test_plain_numbers_may_be_codes(cli):
    frame = pd.read_csv(INPUTS / "store-codes.csv")
    assert is_right(fs.fit_log(frame.astype({"store": "category"}), controls=["store"]))
    assert is_right(fs.fit_log(frame, categories=["store"]))
    assert "--control store" in " ".join(fs.fit_log(frame).problems)
    frame.to_csv("log.csv", index=False)
    chosen = fs.fit_log(frame, controls=["store"])
    assert is_right(chosen) and "'store' has its own level" in chosen.model
    result = cli("fit", "log.csv", "--category", "store", "--json")
    assert json.loads(result.stdout)["influence"] == pytest.approx(TRUE, abs=0.05)
    assert "store" not in result.stderr


def test_whole_numbers_that_one_slope_fits_raise_no_warning():
    frame = pd.read_csv(INPUTS / "holiday.csv")
    frame["staff"] = np.random.default_rng(0).integers(1, 5, len(frame))
    frame["y_web"] += frame["staff"]
    frame["week"] = [f"{k:03}" for k in range(len(frame))]
    assert not fs.fit_log(frame, controls=["holiday", "staff", "week"]).problems


def test_rare_clicks_are_no_typos():
    log = fs.read_log(INPUTS / "rare-clicks.csv")
    fit, plain = fs.fit_log(log), OLS(log.y.sum(axis=1), series.with_constant(log.z)).fit()
    assert not fit.outliers and not fit.problems
    # Of mail's 18 clicks 4 reach web, and of radio's 5, 4.
    np.testing.assert_allclose(fit.influence, [1 + 4 / 18, 1.8, 1], atol=0.02)
    assert (fit.influence_high - fit.influence >= 1.95 * plain.HC0_se[1:]).all()
    log.y[300, 2] = 100
    assert fs.fit_log(log).outliers == ("301",)


@pytest.mark.parametrize("make", [laplace_log, click_log, screen_log])
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_clean_logs_keep_their_rounds(make):
    seeds = range(100, 105 if make is screen_log else 120)
    assert sum(bool(fs.fit_log(make(seed)[0]).outliers) for seed in seeds) <= len(seeds) // 20


@pytest.mark.parametrize("place", [0, 99])
def test_a_typo_at_either_end_of_a_season(place):
    for seed in range(100, 103):
        assert fs.fit_log(typo_log(seed, place)[0]).outliers == (str(place + 1),)


@pytest.mark.parametrize("spectrum", [series.Spectrum(), series.Spectrum(3.0, 1.0, 2)])
def test_each_rounds_precision_is_the_filters_own(spectrum):
    expected = np.square(spectrum.whiten(np.eye(17))).sum(axis=0)
    np.testing.assert_allclose(spectrum.precisions(17), expected)


def test_a_noisy_rare_arm_gives_no_false_edge():
    assert not edges(fs.fit_log(INPUTS / "noisy-rare-arm.csv"))
    assert sum(bool(edges(fs.fit_log(rare_arm_log(seed)[0]))) for seed in range(100, 130)) <= 3
    found = [edges(fs.fit_log(rare_arm_log(seed, 1.0)[0])) for seed in range(100, 110)]
    assert sum(("a0", "a4") in x for x in found) >= 8


@pytest.mark.parametrize("form", ["as it is", "named", "long", "empty columns", "in thousands"])
def test_many_spends_and_one_outcome(form):
    frame, options = pd.read_csv(INPUTS / "one-outcome.csv"), {}
    plain = OLS(frame["y_sales"], series.with_constant(frame.filter(like="z_").fillna(0))).fit()
    if form == "named":
        frame, options = frame.rename(columns={"y_sales": "sales"}), {"y_column": "sales"}
    elif form == "long":
        frame = fs.read_log(frame).to_frame()
    elif form == "empty columns":
        frame = frame.assign(y_mail=None, z_sales=None)
    elif form == "in thousands":
        frame = 1000 * frame.drop(columns="week")
    fit = fs.fit_log(fs.read_log(frame, **options), 1)
    assert fit.arms == ("mail", "radio", "sales", "web") and not fit.problems
    np.testing.assert_allclose(fit.influence, np.insert(plain.params.to_numpy()[1:], 2, np.nan))
    assert not fit.has_graph and fit.edges.empty and "No graph" in fit.model
    assert fit.best == ("radio",) and "sales" not in fit.recommended
    assert fit.unexplained == pytest.approx(1 - plain.rsquared, rel=0.1)
    assert not pickle.loads(pickle.dumps(fit)).has_graph


def test_the_command_says_that_there_is_no_graph(cli):
    path = INPUTS / "one-outcome.csv"
    shown = cli("fit", path, "--s", 1, "--figure", "fit.png", "--save-policy", "policy.h5").stdout
    assert "No graph" in shown and "Edges" not in shown and "Best set:  radio" in shown
    assert fs.RegressTS.load("policy.h5").rounds == 104
    assert "no --edges" in cli("fit", path, "--edges", "edges.csv", code=2).stderr
    assert "'mail' has no y" in cli("fit", path, "--structure", "dag", code=2).stderr


def test_a_row_of_totals_is_refused_and_arms_without_y_are_named():
    frame = pd.read_csv(INPUTS / "one-outcome.csv", index_col=0)
    assert "leaves them out: mail, radio, web" in fs.read_log(frame).notes[-1]
    frame.loc["Total"] = frame.sum().round(1)
    with pytest.raises(fs.InputError, match=r"row 105.*total of the others"):
        fs.read_log(frame)


def test_a_unit_without_z_is_never_played():
    frame = fs.read_log(INPUTS / "never-played.csv").to_frame().pivot(index="round", columns="arm")
    fit, expected = fs.fit_log(frame.drop(columns=("z", "ads")), 1), fs.fit_log(frame, 1)
    np.testing.assert_array_equal(fit.influence, expected.influence)
    assert ("radio", "ads") in edges(fit) and not fit.problems and fit.recommended != ("ads",)


@pytest.mark.parametrize(
    ("columns", "words"),
    [
        (["z_mail", "y_mial"], "z_mial is missing, and so is y_mail"),
        (["z_mail", "sales"], "y_mail is missing.*--y-column"),
        (["y_mail", "spend"], "z_mail is missing"),
    ],
)
def test_a_log_without_its_pair_of_columns(columns, words):
    with pytest.raises(fs.InputError, match=words):
        fs.read_log(pd.DataFrame(np.eye(2), columns=columns))


@pytest.mark.parametrize(
    "summaries",
    [
        lambda x: {"": x.sum().round()},
        lambda x: {"": x.sum()[["y_sales"]]},
        lambda x: {"a": x.sum(), "b": x.mean(), "c": x.max()},
        lambda x: {"Grand Total": x[:90].sum()},
        lambda x: {"Subtotal:": x[50:].sum()},
        lambda x: {"Average": x.mean()},
    ],
)
def test_other_summaries_are_no_rounds(summaries):
    frame = pd.read_csv(INPUTS / "one-outcome.csv", index_col=0)
    with pytest.raises(fs.InputError, match=r"row 105.*total of the others"):
        fs.read_log(pd.concat([frame, pd.DataFrame(summaries(frame)).T]))


def test_a_long_log_has_no_round_of_totals():
    frame = pd.read_csv(INPUTS / "never-played.csv")
    totals = frame.groupby("arm", as_index=False).sum().assign(round="Total")
    with pytest.raises(fs.InputError, match=r"row 241.*'Total' names a total"):
        fs.read_log(pd.concat([frame, totals]))


def test_rounds_that_only_look_like_summaries_are_kept():
    weather = ["good", "average", "bad", "good", "bad", "good"]
    frame = pd.DataFrame({"weather": weather, "z_a": [1] * 5 + [None], "y_a": [1, -2, 3, -1, 1, 2]})
    assert fs.read_log(frame).y[:, 0].tolist() == frame["y_a"].tolist()


def test_a_control_is_advised_only_if_it_is_no_effect():
    frame = pd.read_csv(INPUTS / "one-outcome.csv").eval("revenue = 20 * y_sales")
    (problem,) = fs.fit_log(frame).problems
    assert problem.endswith("If they do, add --ignore revenue. If not, add --control revenue.")

"""`fit_log` with no flags, on real kinds of feedback."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fastsemucb as fs
import reference
from fastsemucb._logs import evidence, sparse_graph
from worlds import EXAMPLES, NINE, logged, random_graph, random_plays


def as_log(y, z, names=None):
    return fs.Log(tuple(map(str, range(y.shape[1]) if names is None else names)), y, z, z != 0)


@pytest.mark.parametrize("world", [name for name in NINE if "ε" in name or "η" in name])
def test_influence_intervals_and_edges_in_a_noisy_world(world):
    ours, theirs, covered, real = [], [], [], []
    for seed in range(10):
        run, log = logged(T=500, seed=seed, **NINE[world])
        fit, truth = fs.fit_log(log), reference.influence(run.adjacency)
        ours += [fit.influence - truth]
        theirs += [reference.regression(log.y, log.z)[0] - truth]
        covered += [(fit.influence_low <= truth) & (truth <= fit.influence_high)]
        edges = fit.supported_edges[["effect", "cause"]].astype(int).to_numpy()
        real += (run.adjacency[tuple(edges.T)] != 0).tolist()
        assert fit.problems == () and ("baseline" in fit.model or not world.startswith("c,"))
    limit = 0.6 if world in ("ε", "c, ε") else 1.1
    assert np.linalg.norm(ours) <= limit * np.linalg.norm(theirs)
    assert 0.9 <= np.mean(covered) <= 0.99 and np.mean(real) >= 0.9 and len(real) > 150


@given(st.integers(0, 2**32), st.integers(2, 8), st.booleans())
def test_the_estimators_match_plain_ones(seed, n, projected):
    rng = np.random.default_rng(seed)
    y, z = random_plays(rng, random_graph(rng, n, 0.5), 200, n // 2, 0.1)
    gathered = evidence.gather(y + 2, z)
    for found, right in zip(
        evidence.regress(gathered, True)[0], reference.regression(y, z), strict=False
    ):
        np.testing.assert_allclose(found, right, rtol=1e-7, atol=1e-12)
    graph = sparse_graph.select(gathered, np.triu(np.ones((n, n), bool), 1), projected, False, True)
    expected = reference.fit_model(y, z, 0, graph.adjacency != 0, baseline=True, signed=True)[0]
    for i, parents in enumerate(graph.adjacency != 0 if projected else ()):
        expected[i, parents] = (
            reference.fuller(y[:, parents], y[:, i] - z[:, i], z) if parents.any() else 0
        )
    np.testing.assert_allclose(graph.adjacency, expected, atol=1e-8)
    np.testing.assert_allclose(graph.estimate().influence, reference.influence(expected), atol=1e-7)


def real_network(path, rounds):
    table = pd.read_csv(path, index_col=0, dtype={0: str})
    y, z = random_plays(np.random.default_rng(0), table.to_numpy(), rounds, 6)
    return table, fs.fit_log(as_log(y, z, table.columns))


def test_the_uk_multipliers(data):
    _, fit = real_network(data("uk-2010") / "A.csv", 800)
    products = pd.read_csv(data("uk-2010") / "products.csv", index_col=0, dtype={0: str})
    np.testing.assert_allclose(
        fit.influence, products["published_output_multiplier"][list(fit.arms)], rtol=1e-6
    )
    assert "gain" in fit.model and "baseline" not in fit.model and fit.problems == ()


def test_ecoli_with_its_signs(data):
    table, fit = real_network(data("ecoli70") / "A.csv", 400)
    truth = table.loc[list(fit.arms), list(fit.arms)].to_numpy()
    np.testing.assert_allclose(fit.adjacency, truth, atol=1e-8)
    assert len(fit.supported_edges) == np.count_nonzero(truth) and "negative" in fit.model


@pytest.mark.parametrize("unit", [1e-6, 1e-3, 1e6])
@pytest.mark.parametrize("world", ["the paper's", "c", "c, ε"])
def test_units_do_not_matter(world, unit):
    _, log = logged(T=200, N=8, s=3, density=0.4, **NINE[world])
    plain, scaled = fs.fit_log(log, lam=None), fs.fit_log(as_log(unit * log.y, unit * log.z))
    np.testing.assert_allclose(scaled.influence, plain.influence, rtol=1e-3)
    assert (scaled.model, scaled.best, scaled.problems) == (plain.model, plain.best, ())


def test_the_papers_own_model_keeps_its_answer():
    log = fs.read_log(EXAMPLES / "log.csv")
    fit, policy = fs.fit_log(log), fs.SemUCB(6, 2, structure="cyclic")
    for y, z, played in zip(log.y, log.z, log.played, strict=True):
        policy.update(np.flatnonzero(played), z[played], y)
    np.testing.assert_allclose(fit.adjacency, policy.adjacency, atol=1e-12)
    assert fit.recommended == tuple(log.arms[arm] for arm in policy.select())
    assert type(fit.policy) is fs.SemUCB and len(fit.supported_edges) == 5
    assert fit.best == ("Airport", "Harbour") and fit.certainty > 0.9


def test_certainty_is_calibrated():
    sure, right = [], []
    for seed in range(60):
        run, log = logged(T=60, N=6, s=2, density=0.3, seed=seed, **NINE["c, η"])
        fit = fs.fit_log(log)
        sure.append(fit.certainty)
        right.append(list(map(int, fit.best)) == run.summary["best_set"])
    assert 0.5 < np.mean(sure) < 0.95 and np.mean(sure) == pytest.approx(np.mean(right), abs=0.12)


def test_flags_overrule_the_log(cli):
    def fitted(*flags):
        return json.loads(cli("fit", EXAMPLES / "sales.csv", "--json", *flags).stdout)

    chosen, bare = fitted("--figure", "fit.svg"), fitted("--no-baseline", "--figure", "bare.svg")
    assert "baseline" in chosen["model"] and chosen["problems"] == []
    assert all(np.less(chosen["influence_low"], chosen["influence_high"]))
    assert "baseline" not in bare["model"] and "calls for --baseline" in bare["problems"][0]
    assert (
        "calls for" in Path("bare.svg").read_text()
        and "calls for" not in Path("fit.svg").read_text()
    )
    Path("allowed.csv").write_text("cause,effect,weight\nTV,Search,1\nSocial,Search,1")
    edges = fitted("--allowed", "allowed.csv")["supported_edges"]
    assert [edge["effect"] for edge in edges] == ["Search"] * 2 and len(
        chosen["supported_edges"]
    ) == 4
    fitted("--policy", "sem-bayes", "--save-policy", "policy.h5")
    assert fs.SemBayes.load("policy.h5").rounds == 60
    assert (
        "outside [0, 1]"
        in cli("fit", EXAMPLES / "sales.csv", "--reward-range", 0, 1, code=2).stderr
    )


def test_a_trend_and_a_short_log_are_pointed_out():
    _, log = logged(T=200, N=6, s=2, **NINE["ε"])
    drifting = as_log(log.y + np.linspace(0, 2, 200)[:, None], log.z)
    assert "a level that moves" in fs.fit_log(drifting).model
    short = fs.fit_log(as_log(log.y[:3], log.z[:3]))
    assert "fewer rounds" in short.problems[0] and np.isinf(short.influence_high).all()


@pytest.mark.filterwarnings("error")
def test_the_policy_keeps_the_model_and_only_the_edges_that_stand_out():
    run, log = logged(T=300, N=40, s=8, **NINE["c, ε"])
    first = fs.Log(log.arms, log.y[:80], log.z[:80], log.played[:80])
    policy = fs.fit_log(first).policy
    policy.update_many(log.played[80:], log.z[80:], log.y[80:])
    errors = policy.influence / reference.influence(run.adjacency) - 1
    assert np.sqrt(np.square(errors).mean()) < 0.1 and policy.set_aside == 0

"""`every` with its bound, and `spread`."""

import gc
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numba import njit
from numba.typed import List

import fastsemucb as fs
import reference
from fastsemucb._worlds import truth
from fastsemucb.compiled import select, update
from fastsemucb_kernels.simulation.noise import Network
from worlds import logged, random_graph, random_plays

pytestmark = pytest.mark.filterwarnings(
    "ignore::fastsemucb.ModelWarning", "ignore::fastsemucb.StabilityWarning"
)
seeds = st.integers(0, 2**32)


@given(
    seeds,
    st.integers(3, 14),
    st.sampled_from([0, 1e-4, 1e-2, 1, 30]),
    st.sampled_from(["plain", "ties", "bernoulli", "tiny noise", "turns noisy", "signed"]),
)
def test_every_chooses_as_a_solve_in_each_round_would(seed, n, lam, kind):
    rng, s = np.random.default_rng(seed), 1 + seed % (n // 2)
    graph, means = random_graph(rng, n, 0.4), rng.uniform(0.2, 0.8, n)
    graph *= rng.choice([1, 1, -1], (n, n)) if kind == "signed" else 1
    if kind == "ties":
        means = 0.8 / reference.influence(graph)
    effects, policy = (
        reference.total_effects(graph),
        fs.SemUCB(n, s, lam, "every", signed=kind == "signed"),
    )
    for t in range(300):
        arms = policy.select()
        if t >= n:
            # Reading the influence solves on a copy, whatever the bound says.
            influence, state = policy.influence, policy.state
            index = influence * (policy.means + np.sqrt((s + 1) * np.log(t) / policy.counts))
            best = np.maximum(np.sort(index)[-s:], 0).sum()
            assert index[arms].sum() == pytest.approx(best, rel=1e-10)
            if state.learner.certificate.valid and state.learner.solved_at < t:
                moved = np.abs(influence - state.learner.graph.influence)
                assert (
                    moved <= state.learner.certificate.bounds + 1e-11 * np.abs(influence).max()
                ).all()
        rewards = means[arms] * rng.uniform(0.9, 1.1, arms.size)
        rewards = 1.0 * (rng.random(arms.size) < rewards) if kind == "bernoulli" else rewards
        noise = {"tiny noise": 1e-7, "turns noisy": 0.1 * (t > 150)}.get(kind, 0)
        y = effects @ (np.bincount(arms, rewards, n) + noise * rng.standard_normal(n))
        policy.update(arms, rewards, y)


def test_every_skips_most_solves_without_noise_and_none_with_it():
    quiet, noisy = (fs.simulate(N=60, T=3000, refit="every", noise=x) for x in (0, 0.05))
    assert quiet.solves < 300 and noisy.solves > 2900
    y, z = reference.feedback(quiet.adjacency, *quiet.rounds[:2])
    for t in range(60, 3000, 49):
        index = reference.ucb_index(
            reference.fit(y[:t], z[:t], 1e-4), z[:t].sum(0), (z[:t] > 0).sum(0), t, 6
        )
        assert quiet.rounds.arms[t].tolist() == reference.top(index, 6).tolist()


@njit
def replay(state, arms, rewards, y, played):
    for t in range(len(y)):
        select(state, played[t])
        update(state, arms[t], rewards[t], y[t])


@pytest.mark.parametrize("structure", ["upper", "cyclic", "dag"])
def test_spread_takes_a_few_rows_a_round_from_python_and_from_njit(structure):
    rng = np.random.default_rng(0)
    y, z = random_plays(rng, random_graph(rng, 40), 700, 4, 0.05)
    arms, rewards = np.nonzero(z)[1].reshape(-1, 4).copy(), z[z != 0].reshape(-1, 4)
    policy, compiled = (fs.SemUCB(40, 4, 1e-4, "spread", structure=structure) for _ in range(2))
    played, rows = np.zeros((700, 4), np.int64), []
    replay(compiled.state, arms, rewards, y, played)
    for t in range(700):
        before = policy.state.learner.report.rounds.copy()
        assert policy.select().tolist() == played[t, : t + 1].tolist()
        rows.append(np.count_nonzero(policy.state.learner.report.rounds != before))
        policy.update(arms[t], rewards[t], y[t])
        if t % 97 == 0:
            policy = pickle.loads(pickle.dumps(policy))
        if t % 50 == 49:
            expected = fs.fit_graph(y[: t + 1], z[: t + 1], 1e-4, structure=structure).adjacency
            np.testing.assert_allclose(policy.adjacency, expected, atol=1e-8)
    assert max(rows[:80]) <= 20 and sum(rows[:80]) >= 40
    assert max(rows[80:]) <= 15 and policy.solves > 5


@njit
def first_of(states):
    return states[0], states[0].core.rounds


def test_compiled_code_may_keep_a_state_and_give_it_back():
    policy = fs.RandomPolicy(3, 1)
    policy.update([0], [0.5], [1, 0, 0])
    kept = List([policy.state])
    assert first_of(kept)[0] is policy.state
    del policy
    gc.collect()
    assert first_of(kept)[1] == 1


def test_noise_is_the_same_however_it_is_propagated_or_resumed(monkeypatch):
    options = {"N": 60, "T": 150, "noise": 0.1, "shared_noise": 0.2, "measurement_noise": 0.3}
    options |= {"baseline": 2, "changes": [70]}
    _, walked = logged(graph=None, **options)
    whole, _ = fs.simulate(**options), fs.simulate(**options | {"T": 101}, out="run.h5")
    assert np.array_equal(fs.resume("run.h5", 150).estimate, whole.estimate)
    # A world with cycles multiplies by the inverse, where one without walks the graph.
    monkeypatch.setattr(truth, "Network", lambda n, **x: Network(n, **x | {"acyclic": False}))
    np.testing.assert_allclose(walked.y, logged(graph=None, **options)[1].y, rtol=1e-12)


@pytest.mark.parametrize(("lam", "seed"), [(1, 6), (1, 17), (10, 3), (10, 9)])
def test_auto_keeps_its_promise_when_one_round_moves_a_penalised_graph(lam, seed):
    run, policy = fs.simulate(N=20, T=1000, lam=lam, seed=seed), fs.SemUCB(20, 6, lam, seed=seed)
    y, z = reference.feedback(run.adjacency, *run.rounds[:2])
    for t, played in enumerate(run.rounds.arms):
        arms, played = policy.select(), played[played >= 0]
        if t >= 20:
            index = policy.influence * (policy.means + np.sqrt(7 * np.log(t) / policy.counts))
            assert index[arms].sum() >= 0.999 * np.sort(index)[-6:].sum()
        policy.update(played, z[t, played], y[t])

"""Thompson sampling, learned causal order and change detection."""

import numpy as np
import pytest

import fastsemucb as fs
import reference
from fastsemucb._model.edges import Edges
from fastsemucb._model.graphs import causal_order
from worlds import World, random_graph, random_plays


def mean_regret(seeds, **options):
    return np.mean(
        [fs.simulate(seed=seed, record="curve", **options).regret for seed in range(seeds)]
    )


@pytest.mark.parametrize("rewards", ["normal", "bernoulli"])
def test_sem_ts_has_a_quarter_of_the_regret(rewards):
    assert mean_regret(50, policy="sem-ts", rewards=rewards) < mean_regret(50, rewards=rewards) / 4


def test_sem_ts_gives_up_on_an_arm_that_never_pays():
    means = np.append(np.full(19, 0.5), 0.0)
    run = fs.simulate(policy="sem-ts", means=means, rewards="bernoulli", T=50_000)
    plays = (run.rounds.arms == 19).any(axis=1)
    # Its plays grow as ln t·ln(t/n), so by a fifth in the last half of the run.
    assert 1 < plays.sum() < 200 and plays[25_000:].sum() < 0.25 * plays.sum()


def test_sem_ts_identifies_a_strong_arm_that_first_paid_nothing():
    graph, policy = np.zeros((8, 8)), fs.SemTS(8, 2)
    graph[:7, 7] = 1.0
    effects, rng = reference.total_effects(graph), np.random.default_rng(0)
    for t in range(500):
        arms = policy.select()
        rewards = np.where(arms == 7, float(t > 10 and rng.random() < 0.4), 0.9)
        policy.update(arms, rewards, effects[:, arms] @ rewards)
    assert policy.influence[7] == pytest.approx(8, rel=1e-3) and policy.counts[7] > 450


def shuffled_graph(rng, n):
    places = rng.permutation(n)
    return random_graph(rng, n)[np.ix_(places, places)]


@pytest.mark.parametrize("n", [20, 200])
def test_dag_recovers_a_shuffled_graph(n):
    rng = np.random.default_rng(n)
    graph = shuffled_graph(rng, n)
    fit = fs.fit_graph(*random_plays(rng, graph, 15 * n, 6), lam=0, structure="dag")
    np.testing.assert_allclose(fit.adjacency, graph, rtol=0, atol=1e-6)
    assert not np.triu(fit.adjacency[np.ix_(fit.order, fit.order)]).any()
    run = fs.simulate(N=n, shuffle=True, structure="dag", lam=0)
    assert np.tril(run.adjacency).any()
    np.testing.assert_allclose(run.estimate, run.adjacency, rtol=0, atol=1e-5)


@pytest.mark.parametrize("equal", [True, False])
@pytest.mark.filterwarnings("ignore::fastsemucb.ModelWarning")
def test_dag_error_falls_under_noise_where_cyclic_stays_biased(equal):
    rng = np.random.default_rng(0)
    graph = shuffled_graph(rng, 20)
    y, z = random_plays(rng, graph, 100_000, 6, 0.2 if equal else rng.uniform(0.02, 0.6, 20))
    fits = [
        fs.fit_graph(y[:t], z[:t], 1e-4, structure="dag").adjacency for t in (1000, 10_000, 100_000)
    ]
    errors = [np.abs(fit - graph).max() for fit in fits]
    assert errors[0] > errors[1] > errors[2] and errors[2] < 0.015
    assert sorted(causal_order(Edges.of_matrix(fits[0]))) == list(range(20))
    biased, unset = (fs.fit_graph(y, z, structure="cyclic", projected=x) for x in (False, None))
    assert np.abs(biased.adjacency - graph).max() > 0.05 > np.abs(unset.adjacency - graph).max()


@pytest.mark.parametrize("noise", [0.0, 0.2])
def test_learning_the_order_costs_under_a_tenth(noise):
    told = mean_regret(20, shuffle=True, noise=noise)
    assert mean_regret(20, shuffle=True, noise=noise, structure="dag") < 1.1 * told


@pytest.mark.parametrize("change", ["means", "graph", "both"])
def test_regret_is_measured_against_each_segment(change):
    run = fs.simulate(T=900, changes=2, change=change, out="run.h5")
    assert [part.start for part in run.segments] == [1, 301, 601]
    first, second = run.segments[:2]
    assert np.array_equal(first.adjacency, second.adjacency) == (change == "means")
    assert np.array_equal(first.means, second.means) == (change == "graph")
    for part in run.segments:
        rows = slice(part.start - 1, part.start + 299)
        values = reference.influence(part.adjacency) * part.means
        gaps = np.sort(values)[-6:].sum() - np.append(values, 0)[run.rounds.arms[rows]].sum(axis=1)
        np.testing.assert_allclose(run.rounds.regret[rows], gaps, atol=1e-12)


def test_the_curve_shows_the_relearning_after_a_change():
    t, _, mse = fs.simulate(policy="sem-ts-cd", T=50_000, changes=[30_050]).curve
    assert t[(t > 30_000) & (t < 30_200)].tolist() == [30_049 + 2**k for k in range(8)]
    assert mse[t == 30_053] > 1e-3 > mse[t == 30_200]


def test_detection_pays_when_the_world_changes_and_costs_little_when_not():
    def ratio(**options):
        plain, detecting = (
            mean_regret(10, policy=p, T=100_000, **options) for p in ("sem-ts", "sem-ts-cd")
        )
        return detecting / plain

    assert ratio(changes=4) < 0.5
    assert ratio() < 1.5


@pytest.mark.parametrize("noise", [0.0, 0.05])
def test_only_what_changed_is_restarted(noise):
    world, policy = World(20, 2, noise), fs.SemTSCD(20, 6)
    world.play(policy, 2000)
    assert policy.detections == []
    arm, before = int(policy.counts.argmax()), policy.counts
    world.means[arm] += 0.3 if world.means[arm] < 0.5 else -0.3
    world.play(policy, 200)
    assert [what for _, what in policy.detections] == [arm]
    assert policy.counts[arm] < 200 and (np.delete(policy.counts - before, arm) >= 0).all()

    before = policy.counts
    world.set_graph(random_graph(world.rng, 20))
    world.play(policy, 1000)
    assert policy.detections[1:] == [(pytest.approx(2205, abs=5), None)]
    assert (policy.counts > before).all()
    np.testing.assert_allclose(
        policy.influence[policy.select()],
        reference.influence(world.adjacency)[policy.select()],
        rtol=0.1,
    )


def test_a_rise_in_an_idle_arm_is_found():
    world, policy = World(10, 0, density=0), fs.SemTSCD(10, 2)
    world.means[:] = [0.1] * 8 + [0.6, 0.6]
    world.play(policy, 3000)
    world.means[0] = 0.9
    sets, _, _ = world.play(policy, 3000)
    assert all(0 in arms for arms in sets[-500:])

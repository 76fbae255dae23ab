"""Single steps of the learning kernels, each against a plain calculation."""

import numpy as np
import pytest
from numba import njit
from scipy import stats

import reference
from fastsemucb._model import graphs, models, solving
from fastsemucb._model.fit import solve_batch
from fastsemucb_kernels.learning import graph_check
from fastsemucb_kernels.learning.steps import restart, take_rounds
from fastsemucb_kernels.payoff import gaussian, regression
from fastsemucb_kernels.payoff.prior import Scales, set_posterior
from worlds import random_graph, random_plays


def plays(seed, n=5, rounds=80, noise=0.1):
    rng = np.random.default_rng(seed)
    return random_plays(rng, random_graph(rng, n, 0.5), rounds, 2, noise)


@pytest.mark.parametrize("fixed", [[], [0], [2, 5]])
def test_the_covariance_is_that_of_the_draws(fixed):
    rng, law = np.random.default_rng(0), gaussian.Gaussian(5)
    law.root[:] = np.triu(rng.normal(size=(6, 6)), 1) + np.diag(rng.uniform(1, 2, 6))
    law.deviations[:] = rng.uniform(0.1, 3, 6)
    law.deviations[fixed] = 0
    for _ in range(2):
        columns = np.linalg.solve(law.root, np.diag(law.deviations))
        expected = columns @ columns.T
        for arms in np.array([[0, 3], [3, 4]]):
            gaussian.find_covariance(law, arms)
            np.testing.assert_allclose(law.covariance[arms + 1], expected[arms + 1], atol=1e-12)
            np.testing.assert_allclose(law.covariance.diagonal(), expected.diagonal(), atol=1e-12)
        law.root[:] *= 2
        law.has_covariance = False


@pytest.mark.parametrize("gains", [False, True])
def test_the_misfit_is_sargans_statistic(gains):
    y, z = plays(0, rounds=300)
    y += 3 + 0.2 * np.random.default_rng(1).standard_normal(y.shape)
    learner = solve_batch(models.check_model(5, baseline=True, gains=gains), y, z)
    left = y - y @ graphs.dense(learner.graph).T - learner.graph.gains * z
    left, z = left - left.mean(axis=0), z - z.mean(axis=0)
    shares = (z @ np.linalg.lstsq(z, left, rcond=None)[0]).var(axis=0) / left.var(axis=0)
    assert graph_check.sargan(learner) == pytest.approx((300 * shares.sum() - 25) / np.sqrt(50))


@njit
def start_over(learner):
    restart(learner)


def test_a_restarted_learner_solves_anew_after_just_as_many_rounds():
    learner = solving.new_learner(models.check_model(5, lam=0.01))
    for y, z in map(plays, range(2)):
        take_rounds(learner, y, z, np.zeros(5, np.int64), np.zeros(5))
        solving.Solver(learner)()
        found = graphs.dense(learner.graph)
        np.testing.assert_allclose(found, reference.fit(y, z, 0.01), atol=1e-9)
        start_over(learner)


def test_negative_weights_are_found():
    rng = np.random.default_rng(0)
    y, z = random_plays(rng, -random_graph(rng, 6, 0.5), 400, 2, 0.1)
    found = graphs.dense(solve_batch(models.check_model(6, lam=0, signed=True), y, z).graph)
    for arm in range(5):
        weights = np.linalg.lstsq(y[:, arm + 1 :], (y - z)[:, arm], rcond=None)[0]
        np.testing.assert_allclose(found[arm, arm + 1 :], weights, atol=1e-9)


def held_regression():
    """A regression that has seen three holds, and their features and payoffs round by round."""
    rng, model, x, totals = np.random.default_rng(0), regression.Payoff(4, constant=1.0), [], []
    for arms, rounds in (([0, 1], 20), ([2, 3], 9), ([1, 3], 31)):
        x.append(np.zeros((rounds, 5)))
        columns = [0, *(arm + 1 for arm in arms)]
        x[-1][:, columns] = np.c_[np.ones(rounds), rng.random((rounds, 2))]
        totals.append(x[-1] @ [5, 1, 2, 1.5, 3] + 0.3 * rng.standard_normal(rounds))
        rows = np.linalg.qr(np.c_[x[-1][:, columns], totals[-1]], mode="r")
        regression.observe_hold(model, np.array(arms), np.ascontiguousarray(rows), rounds, False)
    assert regression.refit(model)
    return model, np.vstack(x), np.concatenate(totals)


def test_the_rows_of_holds_give_the_regression_of_their_rounds():
    model, x, totals = held_regression()
    coefficients, (square,), rank, _ = np.linalg.lstsq(x, totals, rcond=None)
    assert (model.rounds, model.rank) == (60, rank)
    np.testing.assert_allclose(model.coefficients, coefficients)
    assert model.variance == pytest.approx(square / (60 - rank))


def test_the_cost_of_a_prior_is_its_evidence_up_to_a_constant():
    model, x, _ = held_regression()
    variance = model.variance * (1 + 3 / (model.rounds - model.rank))
    covariance, constants = variance * np.linalg.inv(x.T @ x)[1:, 1:], []
    for prior in np.array([[1, 2, 1.5, 3], [0.1, -2, 4, 1]]):
        for tau in (0.01, 0.3, 10.0):
            deviations = tau * np.maximum(abs(prior), 0.5)
            cost = set_posterior(gaussian.Gaussian(4), Scales(4), model, prior, deviations, 0.0)
            law = stats.multivariate_normal(prior, covariance + np.diag(deviations**2))
            constants.append(cost + 2 * law.logpdf(model.coefficients[1:]))
    np.testing.assert_allclose(constants, constants[0], atol=1e-6)


def open_one_by_one(model, rounds, noise=0.1):
    """Yield the rows so far after each round. Arms 0 and 1 always pay alike, and most are new."""
    rng, n = np.random.default_rng(0), model.moment.size - 1
    weights, order, x = rng.uniform(1, 3, n + 1), 5 + rng.permutation(n - 5), []
    for t in range(rounds):
        arms, rewards = np.r_[:5, order[max(t - 10, 0) * 3 // 4]], rng.uniform(0.2, 1, 6)
        rewards[1] = rewards[0]
        x.append(np.bincount(np.r_[0, arms + 1], np.r_[1, rewards], n + 1))
        regression.observe_row(model, arms, rewards, 1.0, x[-1] @ weights + noise * rng.normal())
        yield np.array(x)


@pytest.mark.parametrize("period", [1, 7, 8, 20])
def test_a_root_that_catches_up_is_that_of_a_decomposition(period):
    rotated, decomposed = (regression.Payoff(256, constant=1.0) for _ in range(2))
    for x, _ in zip(open_one_by_one(rotated, 60), open_one_by_one(decomposed, 60), strict=True):
        if len(x) == 42:
            regression.forget_level(rotated)
            regression.forget_level(decomposed)
        if len(x) % period == 0:
            decomposed.rooted = -1
            assert regression.refit(rotated) and regression.refit(decomposed)
            assert rotated.rank == decomposed.rank
            np.testing.assert_allclose(rotated.root, decomposed.root, atol=1e-6)
            np.testing.assert_allclose(rotated.coefficients, decomposed.coefficients, atol=1e-6)


def test_a_posterior_that_catches_up_is_exact_for_scales_within_the_slack():
    model, law, scales = regression.Payoff(256, constant=1.0), gaussian.Gaussian(256), Scales(256)
    prior, builds = np.full(256, 2.0), set()
    for x in open_one_by_one(model, 80):
        regression.refit(model)
        if len(x) > 12:
            deviations = np.full(256, 1.003 ** len(x))
            set_posterior(law, scales, model, prior, deviations, 0.05)
            builds.add(scales.deviations[0])
            variance = model.variance * (1 + 3 / (model.rounds - model.rank))
            np.testing.assert_allclose(scales.deviations, deviations, rtol=0.05)
            np.testing.assert_allclose(scales.variance**0.5, variance**0.5, rtol=0.05)
            data, own = x.T @ x / scales.variance, np.r_[0, scales.deviations**-2]
            np.testing.assert_allclose(law.root.T @ law.root, data + np.diag(own), atol=1e-8)
            pull = data @ model.coefficients + own * np.r_[0, prior]
            np.testing.assert_allclose(law.mean, np.linalg.solve(data + np.diag(own), pull))
    assert 4 <= len(builds) < 25

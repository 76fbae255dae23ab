"""What follows from a graph's edges equals what follows from its matrix, at any size."""

import itertools

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import fastsemucb as fs
from fastsemucb._model import graphs
from fastsemucb._model.edges import Edges
from fastsemucb._studies.identity import digest_of


def matrix_of(seed, n, degree, low=0.2):
    rng = np.random.default_rng(seed)
    return rng.uniform(low, 0.7, (n, n)) * (rng.random((n, n)) < degree / n)


def ring(weights):
    arms = np.arange(len(weights))
    return Edges.listed(arms.size, arms, np.roll(arms, 1), weights)


@given(st.integers(0, 2**32), st.integers(1, 40))
def test_the_order_takes_the_last_arm_that_is_ready(seed, n):
    arms = np.random.default_rng(seed).permutation(n)
    matrix = np.triu(matrix_of(seed, n, 4), 1)[np.ix_(arms, arms)]
    edges, peer = Edges.of_matrix(matrix), nx.DiGraph(matrix.T)
    expected = list(nx.lexicographical_topological_sort(peer, lambda arm: -arm))
    assert graphs.causal_order(edges).tolist() == expected
    assert graphs.longest_path(edges) == nx.dag_longest_path_length(peer, None)


@given(st.integers(0, 2**32), st.integers(1, 15))
def test_the_cycle_that_is_named_is_one(seed, n):
    matrix = matrix_of(seed, n, 2)
    if not nx.is_directed_acyclic_graph(nx.DiGraph(matrix)):
        with pytest.raises(graphs.CycleError) as caught:
            graphs.causal_order(Edges.of_matrix(matrix))
        arms = [int(x) for x in str(caught.value).split(": ")[1][:-1].split(" -> ")]
        assert arms[0] == arms[-1] and all(matrix[b, a] for a, b in itertools.pairwise(arms))


@pytest.mark.parametrize(
    ("degree", "low", "tolerance"), [(0.9, -0.7, 1e-12), (3, 0.2, 1e-12), (3, -0.7, 1e-3)]
)
@pytest.mark.parametrize("seed", range(3))
def test_iteration_agrees_with_lapack(monkeypatch, seed, degree, low, tolerance):
    edges = Edges.of_matrix(matrix_of(seed, 300, degree, low) + np.diag([0.1] + [0] * 299))
    radius, order = graphs.spectral_radius(edges), graphs.any_order(edges)
    stable = edges.scaled(0.9 / radius)
    inverse = graphs.inverse(stable, order)
    monkeypatch.setattr(graphs, "DENSE_UP_TO", 0)
    assert graphs.spectral_radius(edges) == pytest.approx(radius, rel=tolerance)
    np.testing.assert_allclose(graphs.influence(stable), inverse.sum(axis=0), 1e-10, 1e-10)
    np.testing.assert_allclose(
        graphs.passed_on(stable, order, order + 1.0), inverse @ (order + 1), 1e-9
    )


def test_a_long_ring_is_solved_or_refused():
    weights = np.exp(0.05 * np.sin(np.linspace(0, 20 * np.pi, 6000, endpoint=False)))
    influence = graphs.influence(edges := ring(0.9999 * weights))
    np.testing.assert_allclose(influence, 1 + edges.csr().T @ influence, rtol=1e-12)
    for unstable in (1.0001 * weights, np.ones(6000)):
        with pytest.raises(fs.InputError, match=r"0 -> 1 -> .* … -> 0\. Its spectral radius is 1"):
            graphs.influence(ring(unstable))


@pytest.mark.parametrize("kind", [sparse.coo_array, sparse.csc_matrix, sparse.lil_array])
def test_a_sparse_graph_is_copied_and_checked(kind):
    given = kind(sparse.coo_array(([1, 2, 0], ([0, 0, 1], [1, 1, 0])), (2, 2)))
    assert graphs.check_adjacency(given).dense().tolist() == [[0, 3], [0, 0]]
    for wrong, message in (
        ([[0, np.nan], [0, 0]], r"graph\[0, 1\] is nan"),
        ([[0, 1j], [0, 0]], "real numbers"),
        ([[0, 1]], "square"),
    ):
        with pytest.raises(fs.InputError, match=message):
            graphs.check_adjacency(kind(np.array(wrong)))


@pytest.mark.parametrize("n", [1, 6, 500])
def test_edges_have_the_digest_of_their_matrix_with_its_negative_zeros(n):
    matrix = matrix_of(0, n, 3, -0.7)
    edges = Edges.of_matrix(matrix)
    assert edges.weights.all()
    assert digest_of([edges, [], edges]) == digest_of([matrix, [], matrix])
    assert digest_of(edges.transposed()) == digest_of(matrix.T)


def test_the_digest_of_a_huge_graph_follows_its_edges():
    found = [digest_of(Edges.listed(10**6, [0], [k], [w])) for k, w in ((1, 1), (2, 1), (1, 2))]
    assert len(set(found)) == 3 and found[0] == digest_of(Edges.listed(10**6, [0], [1], [1]))

"""The blocked linear algebra against NumPy, on both sides of each tile, panel, layer and band."""

import numpy as np
import pytest
from numba import njit
from numpy.testing import assert_allclose, assert_array_equal

from fastsemucb_kernels.statistics.cholesky import decompose, invert, solve_lower, solve_upper
from fastsemucb_kernels.statistics.factor import BLOCK, ROOM, absorb, pack, panels
from fastsemucb_kernels.statistics.products import add_products, tiled

SMALL = [1, 3, 4, 5, 7, 8, 9, 23, 24, 25, 47, 48, 49, 63, 64, 65, 73]
SIZES = [*SMALL, 511, 512, 513, 529]
#: No kernel checks bounds, so arrays lie between two stretches of this value.
FENCE = -7.0


@njit
def call_invert(root, out, scratch):
    invert(root, out, scratch)


@njit
def call_pack(columns, out):
    pack(columns, out)


@pytest.fixture
def fenced():
    """Copies an array, and checks after the test that nothing was written next to the copy."""
    buffers = []

    def copy(array):
        buffers.append(np.pad(array.ravel(), 64, constant_values=FENCE))
        return buffers[-1][64:-64].reshape(array.shape)

    yield copy
    for buffer in buffers:
        assert (buffer[:64] == FENCE).all()
        assert (buffer[-64:] == FENCE).all()


def padded(matrix, height, width, value):
    out = np.full((height, width), value)
    out[: matrix.shape[0], : matrix.shape[1]] = matrix
    return out


def random_root(n, deficient):
    """Well conditioned, and if `deficient` with rows of zeros at the edges of panels."""
    rng = np.random.default_rng(n)
    root = np.triu(rng.normal(size=(n, n)), 1) / n + np.diag(rng.uniform(1.0, 2.0, n))
    if deficient:
        root[[i for i in (0, 3, 23, 24, 48, 511, n - 1) if i < n]] = 0.0
    return root


def completed(root):
    return root + np.diag(root.diagonal() == 0.0)


@pytest.mark.parametrize("upper", [True, False])
@pytest.mark.parametrize("n", [*SIZES, 1025])
def test_products_equal_numpys(n, upper, fenced):
    rng = np.random.default_rng(n)
    middle = n // 16 * 8
    for depth, first, last in (1, 0, n), (63, middle, n), (64, 0, middle + 1), (65, 0, n):
        left, right = rng.normal(size=(2, depth, n))
        start = rng.normal(size=(n, n))
        out = fenced(padded(start, n + 1, n + 1, FENCE))
        factors = padded(left, depth + 1, max(n, 8), np.nan), padded(right, 66, n + 1, np.nan)
        add_products(out, -0.5, *factors, depth, first, last, n, upper)
        i, j = np.indices((n, n))
        done = (first <= i) & (i < last) & (j // 8 >= i // 8 if upper else j // 8 <= i // 8)
        expected = padded(start - 0.5 * done * (left.T @ right), n + 1, n + 1, FENCE)
        assert_allclose(out, expected, rtol=0, atol=1e-12)


@pytest.mark.parametrize("upper", [True, False])
@pytest.mark.parametrize("n", [9, 65, 529])
def test_products_skip_nothing_but_zeros(n, upper):
    rng = np.random.default_rng(n)
    left, right = rng.normal(size=(2, 129, n)) * (rng.random((2, 129, n)) < 0.004)
    left[[63, 128], [0, -1]], right[[63, 128], [-1, 0]] = 1.0, 2.0
    out, half = np.zeros((n, n)), np.triu if upper else np.tril
    add_products(out, 1.0, left, right, 129, 0, n, n, upper)
    assert_allclose(half(out), half(left.T @ right), rtol=0, atol=1e-13)


def absorbed(y, targets, nested, fenced):
    """The factor of these rows, and the sum of squares that is left of each target."""
    n = y.shape[1]
    factor, leftover = fenced(np.zeros((n, n + targets.shape[1]))), np.zeros(n)
    for first in range(0, len(y), BLOCK):
        block, sides = (fenced(np.full((panels(n), x, 8), np.nan)) for x in (ROOM, BLOCK))
        for rows, out in (y, block), (targets, sides):
            call_pack(padded(rows[first : first + BLOCK].T, rows.shape[1], BLOCK, 0.0), out)
        absorb(factor, block, sides, nested)
        leftover += np.square(sides).sum(axis=1).ravel()[:n]
    return factor, leftover


@pytest.mark.parametrize("layout", ["nested", "square", "no sides"])
@pytest.mark.parametrize("n", [*SIZES, 1033])
def test_absorbed_blocks_give_the_qr_decomposition(n, layout, fenced):
    y, targets = np.random.default_rng(n).normal(size=(2, n + 2 * BLOCK + 5, n))
    given = targets[:, :0] if layout == "no sides" else targets
    factor, leftover = absorbed(y, given, layout == "nested", fenced)
    q, r = np.linalg.qr(y)
    signs = np.sign(r.diagonal() * factor.diagonal())[:, None]
    assert_allclose(factor[:, :n], signs * r, rtol=0, atol=1e-11)
    if given.size:
        fits = np.triu(signs * (q.T @ targets), 1 if layout == "nested" else -n)
        assert_allclose(factor[:, n:], fits, rtol=0, atol=1e-11)
        assert_allclose(leftover, (targets**2).sum(axis=0) - (fits**2).sum(axis=0), rtol=1e-11)


@pytest.mark.parametrize("scale", [1e-100, 1.0, 1e100])
@pytest.mark.parametrize("n", [9, 25, 65, 513])
def test_absorbing_dependent_columns_keeps_their_products(n, scale, fenced):
    y, targets = np.random.default_rng(n).normal(size=(2, BLOCK + 9, n))
    y[:, 8:16], y[:, 1], y[:, 7] = 0.0, 0.0, y[:, 2]
    factor, leftover = absorbed(scale * y, scale * targets, False, fenced)
    r, fits = np.hsplit(factor / scale, 2)
    assert_allclose(r.T @ r, y.T @ y, rtol=0, atol=1e-11)
    assert_allclose(r.T @ fits, y.T @ targets, rtol=0, atol=1e-11)
    assert_allclose((fits**2).sum(axis=0) + leftover / scale**2, (targets**2).sum(axis=0))


@pytest.mark.parametrize("in_place", [False, True])
@pytest.mark.parametrize("n", SIZES)
def test_decompose_equals_numpys_cholesky(n, in_place, fenced):
    x = np.random.default_rng(n).normal(size=(2 * n + 3, n))
    gram = fenced(padded(x.T @ x, n + 1, n + 3, np.nan))
    gram[np.tril_indices(n, -1)] = np.nan
    root = gram if in_place else fenced(np.full((n, n), np.nan))
    assert decompose(gram, root, n, 1e-11, fenced(np.full(n, np.nan))) == n
    assert_allclose(root[:n, :n], np.linalg.cholesky(x.T @ x).T, rtol=0, atol=1e-11)
    assert np.isnan(root[n:]).all()
    assert np.isnan(root[:, n:]).all()


@pytest.mark.parametrize("scale", [1e-100, 1.0, 1e100])
@pytest.mark.parametrize("n", SIZES)
def test_decompose_gives_dependent_columns_rows_of_zeros(n, scale, fenced):
    expected, root = random_root(n, True), fenced(np.full((n, n), np.nan))
    gram = expected.T @ expected * scale**2
    rank = decompose(gram, root, n, 1e-11, fenced(np.full(n, np.nan)))
    assert rank == np.count_nonzero(expected.diagonal())
    assert_array_equal(root.any(axis=1), expected.any(axis=1))
    assert_allclose(root / scale, expected, rtol=0, atol=1e-12)


@pytest.mark.parametrize("deficient", [False, True])
@pytest.mark.parametrize("n", [*SIZES, 553])
def test_invert_equals_numpys_inverse(n, deficient, fenced):
    root, out = random_root(n, deficient), fenced(np.full((n, tiled(n)), np.nan))
    call_invert(root, out, fenced(np.full(n, np.nan)))
    assert_allclose(out[:, :n], np.linalg.inv(completed(root)).T, rtol=0, atol=1e-13)
    assert np.isnan(out[:, n:]).all()


@pytest.mark.parametrize("deficient", [False, True])
@pytest.mark.parametrize("n", SIZES)
def test_triangular_solves_equal_numpys(n, deficient, fenced):
    root, b = random_root(n, deficient), np.random.default_rng(n).normal(size=n)
    stored = padded(root, n + 1, n + 3, np.nan)
    stored[np.tril_indices(n, -1)] = np.nan
    lower, upper = fenced(b), fenced(b)
    solve_lower(stored, lower, n)
    solve_upper(stored, upper, n)
    expected = np.linalg.solve(completed(root).T, b) * (root.diagonal() != 0.0)
    assert_allclose(lower, expected, rtol=0, atol=1e-13)
    assert_allclose(upper, np.linalg.solve(completed(root), b), rtol=0, atol=1e-13)

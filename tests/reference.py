"""The whole algorithm in plain NumPy and SciPy. It imports nothing from the product."""

import numpy as np
from scipy import linalg, optimize


def penalties(y, lam, penalty):
    n = y.shape[1]
    if penalty == "l1":
        return np.full((n, n), float(lam))
    return lam * np.array([np.maximum(y[:, [i]] - y, 0).sum(axis=0) for i in range(n)])


def candidates(i, n, structure):
    return [j for j in range(n - 1, -1, -1) if (j > i if structure == "upper" else j != i)]


def objective(adjacency, y, z, lam, penalty="l1"):
    residual = y - y @ adjacency.T - z
    return (residual**2).sum() + (penalties(y, lam, penalty) * adjacency).sum()


def solve_triangular_row(r, b, weights):
    """min ‖b − r a‖² + weights·a over a ≥ 0, for r of full rank: the penalty shifts b."""
    shifted = b - linalg.solve_triangular(r, weights / 2, trans="T", check_finite=False)
    return optimize.nnls(r, shifted, maxiter=100 * len(b))[0]


def solve_any_row(x, b, weights):
    """The same for x of any rank, by trying every support of independent columns."""
    n = x.shape[1]
    scale = np.linalg.norm(x, axis=0)
    best, least = np.zeros(n), b @ b
    for bits in range(1, 2**n):
        chosen = [j for j in range(n) if bits >> j & 1]
        if not scale[chosen].all():
            continue
        if np.linalg.matrix_rank(x[:, chosen] / scale[chosen], tol=1e-10) < len(chosen):
            continue
        q, r = np.linalg.qr(x[:, chosen])
        a = np.zeros(n)
        a[chosen] = solve_triangular_row(r, q.T @ b, weights[chosen])
        value = ((b - x @ a) ** 2).sum() + weights @ a
        if value < least:
            best, least = a, value
    return best


def fit_any_rank(y, z, lam, penalty="l1", structure="upper"):
    n = y.shape[1]
    weights, adjacency = penalties(y, lam, penalty), np.zeros((n, n))
    for i in range(n):
        parents = candidates(i, n, structure)
        adjacency[i, parents] = solve_any_row(y[:, parents], y[:, i] - z[:, i], weights[i, parents])
    return adjacency


def compress(y, z):
    """R and Qᵀ(Y − Z) side by side, with the arms of R reversed."""
    return np.linalg.qr(np.hstack([y[:, ::-1], y - z]), mode="r")[: y.shape[1]]


def fit_compressed(factor, weights, structure="upper"):
    n = len(weights)
    adjacency = np.zeros((n, n))
    for i in range(n):
        parents = candidates(i, n, structure)
        k = len(parents)
        if k == 0:
            continue
        own = factor[:, [n - 1 - j for j in parents] + [n + i]]
        if structure == "cyclic":
            own = np.linalg.qr(own, mode="r")
        adjacency[i, parents] = solve_triangular_row(own[:k, :k], own[:k, k], weights[i, parents])
    return adjacency


def fit(y, z, lam, penalty="l1", structure="upper"):
    """The minimiser, for y of full column rank."""
    return fit_compressed(compress(y, z), penalties(y, lam, penalty), structure)


def total_effects(adjacency):
    return np.linalg.inv(np.eye(len(adjacency)) - adjacency)


def influence(adjacency):
    return total_effects(adjacency).sum(axis=0)


def top(values, s):
    return np.sort(np.argsort(-values, kind="stable")[:s])


def ucb_index(adjacency, sums, counts, rounds, s):
    return influence(adjacency) * (sums / counts + np.sqrt((s + 1) * np.log(rounds) / counts))


def feedback(adjacency, arms, rewards):
    """The noise-free y and z of recorded rounds, whose arms are padded with −1."""
    z = np.zeros((len(arms), len(adjacency) + 1))
    np.put_along_axis(z, arms, rewards, axis=1)
    z = z[:, :-1]
    return z @ total_effects(adjacency).T, z


class SemUCB:
    """Algorithm 1 with the l1 penalty. `plan` lists the sets of the first N rounds."""

    def __init__(self, plan, s, lam):
        n = len(plan)
        self.plan, self.s, self.weights = plan, s, np.full((n, n), lam)
        self.factor = np.zeros((n, 2 * n))
        self.sums, self.counts, self.rounds = np.zeros(n), np.zeros(n), 0
        self.adjacency = np.zeros((n, n))

    def select(self):
        if self.rounds < len(self.plan):
            return self.plan[self.rounds]
        self.adjacency = fit_compressed(self.factor, self.weights)
        return top(ucb_index(self.adjacency, self.sums, self.counts, self.rounds, self.s), self.s)

    def update(self, arms, rewards, y):
        n = len(y)
        z = np.zeros(n)
        z[arms] = rewards
        row = np.concatenate([y[::-1], y - z])
        self.factor = linalg.qr_insert(np.eye(n), self.factor, row, n, check_finite=False)[1][:n]
        self.sums += z
        self.counts[arms] += 1
        self.rounds += 1


def fit_model(y, z, lam, parents, baseline=False, gains=False, signed=False, projected=False):
    """A, F and c, for data of full rank. `parents[i]` is a mask of arm i's candidates.

    Free terms are partialled out. A signed row is a lasso, which is solved through its dual.
    """
    n, ones = y.shape[1], np.ones((len(y), 1))
    instruments = np.hstack([z, ones[:, :baseline]])
    if projected:
        y = instruments @ linalg.lstsq(instruments, y)[0]
    adjacency, own, levels = np.zeros((n, n)), np.ones(n), np.zeros(n)
    for i in range(n):
        free = np.hstack([z[:, [i]][:, :gains], ones[:, :baseline]])
        basis = np.linalg.qr(free)[0]
        x, b = (v - basis @ (basis.T @ v) for v in (y[:, parents[i]], y[:, i] - z[:, i]))
        if x.size:
            q, r = np.linalg.qr(x)
            if signed:
                inverse, half = linalg.inv(r), max(lam / 2, 1e-300)
                dual = optimize.lsq_linear(inverse.T, q.T @ b, (-half, half), "bvls", tol=1e-15).x
                adjacency[i, parents[i]] = inverse @ (q.T @ b - inverse.T @ dual)
            else:
                adjacency[i, parents[i]] = solve_triangular_row(r, q.T @ b, np.full(len(r), lam))
        terms = np.linalg.lstsq(free, y[:, i] - z[:, i] - y @ adjacency[i])[0]
        own[i], levels[i] = 1 + terms[:gains].sum(), terms[gains:].sum()
    return adjacency, own, levels


def regression(y, z):
    """The plain regression of Σy on [1, z]: each slope, and their covariance."""
    design = np.column_stack([np.ones(len(z)), z])
    slopes, square, *_ = linalg.lstsq(design, y.sum(axis=1))
    covariance = square / (len(z) - design.shape[1]) * linalg.inv(design.T @ design)
    return slopes[1:], covariance[1:, 1:]


def fuller(x, b, z):
    """Fuller's k-class estimate of b on centred x, with the instruments z."""
    x, b, z = (v - v.mean(axis=0) for v in (x, b, z))
    both = np.column_stack([x, b])
    outside = both - z @ linalg.lstsq(z, both)[0]
    kappa = 1 / linalg.eigh(outside.T @ outside, both.T @ both, eigvals_only=True)[-1]
    moments = both.T @ both - max(kappa - 1 / (len(z) - 1 - z.shape[1]), 1) * outside.T @ outside
    return linalg.solve(moments[:-1, :-1], moments[:-1, -1])

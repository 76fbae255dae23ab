"""Proof that a solve would not change the choice.

Everything here goes by position in the causal order. Let A₀ be the last whole solve, with total
effects W₀ = (I − A₀)⁻¹, and RᵀR = YᵀY at that time. Since then the leading rows may have been
solved again, which gives the present estimate Â and its influence ŵ. For row i, let r be its
residuals in the rounds X since it was solved, and ℓ = Σ‖R⁻ᵀy‖² over those rounds. A new solve would
change the row by Δ.

1. The penalty and the constraint are convex, so their subgradient is monotone. Subtracting the
   optimality conditions of the two problems gives ‖RΔ‖² + ‖XΔ‖² ≤ rᵀXΔ.
2. ‖XΔ‖ = κ‖RΔ‖ for some κ ≤ √ℓ. So ‖RΔ‖ ≤ ‖r‖κ/(1 + κ²) ≤ ‖r‖√(ℓ/(1 + ℓ)). Call that ρᵢ. The sum
   of the ρᵢ of the row's solves since A₀ is dᵢ, which bounds ‖R(âᵢ − a₀ᵢ)‖.
3. Influence solves w = 1 + Aᵀw. Its change δ therefore satisfies
   δⱼ = Σᵢ [(ŵᵢ + δᵢ)Δᵢ + δᵢ(âᵢ − a₀ᵢ)]·W₀eⱼ, where only the arms i after j contribute.
4. With cⱼ = ‖R⁻ᵀW₀eⱼ‖, Cauchy–Schwarz and induction from the last arm give |δⱼ| ≤ Bⱼ, where

       Bⱼ = cⱼ Σ over i after j of [(|ŵᵢ| + Bᵢ)ρᵢ + Bᵢdᵢ].

5. An index is proportional to its ŵⱼ. If the lowest chosen index, less its share Bⱼ/|ŵⱼ|, beats
   every other plus its own, no solve changes the set.

No term is neglected. cⱼ carries a margin of 1% plus a multiple of R's rounding error, and the bound
is not used if that reaches 100%. When it fails, the rows nearest the causes, which are cheap and
hold most of it, are solved first.
"""

import math
from typing import TYPE_CHECKING

from ..graph.sparse import inflow, row_of
from ..runtime.arrays import EPSILON, TINY, Floats, Ints
from ..runtime.fields import (
    N,
    array,
    counter,
    scalar,
    scratch,
)
from ..runtime.jit import inline, kernel
from ..runtime.state import State
from ..runtime.vectors import add_scaled, clear, combine, dot, set_scaled

if TYPE_CHECKING:
    from .learner import Learner

#: The rows that a solve leaves out hold at most these shares of the bound and of the gap.
UNSOLVED_OF_BOUND, UNSOLVED_OF_GAP = 0.1, 0.3


class Certificate(State):
    valid: bool = scalar()
    margin: float = scalar(1.0)  # for the rounding of `whitened`
    solves: int = counter()  # the solve that it has taken note of
    reference: int = counter()  # the round of the last whole solve
    streak: int = counter()  # whole solves in close succession
    resting: int = counter()  # the round until which the bound is not tried
    whitened: Floats = array(N, N)  # row j is R⁻ᵀ·W[:, j]
    lengths: Floats = array(N)  # of those rows, with a margin for rounding
    squares: Floats = array(N)  # Σ residual² of each row, since it was solved
    leverages: Floats = array(N)  # Σ ‖R⁻ᵀy‖² of the same rounds
    drifts: Floats = array(N)  # bounds on ‖R·(each row less the reference's)‖
    x: Floats = scratch(N)
    bounds: Floats = scratch(N)  # by arm, on the change of its influence


@kernel
def _set_reference(certificate: Certificate, learner: "Learner") -> bool:
    """Make the last solve A₀. Returns False if the factor is too near singular for a bound."""
    graph, factor, x = learner.graph, learner.stats.factor, certificate.x
    rows, position, n, worst = certificate.whitened, learner.problem.position, x.size, 0.0
    for p in range(n):
        arm = graph.order[p]
        clear(rows[p], 0, n)
        rows[p, p] = 1.0
        parents, weights = row_of(graph, arm)
        for m in range(graph.sizes[arm]):
            add_scaled(rows[p], weights[m], rows[position[parents[m]]], 0, p)
    for p in range(n):
        for m in range(p):
            x[m] = factor[m, p]
        combine(rows[p], -1.0, x, rows, p, 0, p)
        set_scaled(rows[p], 1.0 / factor[p, p], rows[p], 0, p + 1)
        worst = max(worst, math.sqrt(learner.stats.energy[p] + TINY) / (abs(factor[p, p]) + TINY))
    margin = certificate.margin = 1.01 + 16.0 * EPSILON * worst
    for j in range(n):
        for p in range(j + 1, n):
            rows[j, p], rows[p, j] = rows[p, j], 0.0
        certificate.lengths[j] = margin * math.sqrt(dot(rows[j], rows[j], j, n))
        certificate.drifts[j] = 0.0
    return margin < 2.0


@inline
def _move(certificate: Certificate, p: int) -> float:
    leverage = certificate.leverages[p]
    return math.sqrt(certificate.squares[p] * leverage / (1.0 + leverage))


@kernel
def note_solve(certificate: Certificate, learner: "Learner") -> None:
    """Take in a solve. A bound that keeps failing rests, and the rows' factors are kept."""
    rounds = learner.stats.rounds
    for p in range(learner.rows):
        certificate.drifts[p] += _move(certificate, p)
        certificate.squares[p] = certificate.leverages[p] = 0.0
    certificate.solves = learner.solves
    if learner.solved_at < rounds:
        return
    certificate.streak = (
        certificate.streak + 1
        if rounds - certificate.reference <= 2 and rounds > certificate.resting
        else 0
    )
    certificate.reference = rounds
    if certificate.streak >= (12 if learner.stats.exact else 3):
        certificate.resting = rounds + max(256, rounds // 2)
    # A solve from kept factors leaves the shared one behind.
    certificate.valid = (
        rounds >= certificate.resting
        and not learner.keeping
        and _set_reference(certificate, learner)
    )
    learner.keeping = rounds < certificate.resting and learner.kept.members.size > 0


@kernel
def note_round(
    certificate: Certificate, learner: "Learner", arms: Ints, rewards: Floats, y: Floats
) -> None:
    graph, x, z, n = learner.graph, certificate.x, certificate.bounds, y.size
    clear(z, 0, n)
    for k in range(arms.size):
        z[arms[k]] = rewards[k]
    clear(x, 0, n)
    rest = shift = 0.0
    # With y = W(z + e), ‖R⁻ᵀy‖ ≤ ‖R⁻ᵀW z‖ + Σ lengths·|e|. Drifts part e from these residuals.
    for p in range(n):
        arm = graph.order[p]
        residual = y[arm] - z[arm] - inflow(graph, arm, y)
        certificate.squares[p] += residual * residual
        rest += certificate.lengths[p] * abs(residual)
        shift += certificate.lengths[p] * certificate.drifts[p]
        if z[arm]:
            add_scaled(x, z[arm], certificate.whitened[p], p, n)
    size = (
        (certificate.margin * math.sqrt(dot(x, x, 0, n)) + rest) / (1.0 - shift)
        if shift < 0.5
        else 1e100
    )
    for p in range(n):
        certificate.leverages[p] += size * size


@kernel
def rows_in_doubt(certificate: Certificate, learner: "Learner", index: Floats, top: Ints) -> int:
    """Return how many rows to solve first, or 0 if no solve could change the top s."""
    graph, moves, bounds, n = learner.graph, certificate.x, certificate.bounds, index.size
    for p in range(n):
        moves[p] = _move(certificate, p)
    total = plain = 0.0
    for p in range(n - 1, -1, -1):
        arm = graph.order[p]
        bounds[arm] = certificate.lengths[p] * total
        total += (abs(graph.influence[arm]) + bounds[arm]) * moves[p] + bounds[
            arm
        ] * certificate.drifts[p]
        plain += abs(graph.influence[arm]) * moves[p]
    lowest = low = math.inf
    highest = high = -math.inf
    k, flips = 0, False
    for arm in range(n):
        share = bounds[arm] / abs(graph.influence[arm])
        reach = abs(index[arm]) * share if abs(index[arm]) < math.inf else 0.0
        # Only a signed influence can change its sign, and that decides whether the arm is played.
        flips |= not (share < 1.0 or (share < math.inf and not learner.signed))
        if k < top.size and top[k] == arm:
            lowest, low, k = min(lowest, index[arm] - reach), min(low, index[arm]), k + 1
        else:
            highest, high = max(highest, index[arm] + reach), max(high, index[arm])
    if not flips and (lowest > highest or lowest == math.inf):
        return 0
    # Leave unsolved the last rows, whose part of the bound is well within the gap.
    gap = (low - high) / (low - lowest + highest - high)
    spare = plain * min(UNSOLVED_OF_BOUND, UNSOLVED_OF_GAP * gap)
    rows = n
    while rows and abs(graph.influence[graph.order[rows - 1]]) * moves[rows - 1] < spare:
        rows -= 1
        spare -= abs(graph.influence[graph.order[rows]]) * moves[rows]
    is_fresh = learner.target == learner.stats.rounds and rows <= learner.rows
    is_old = 8 * learner.stats.rounds > 9 * certificate.reference
    return n if flips or is_fresh or is_old or not 0 < rows < 0.9 * n else rows

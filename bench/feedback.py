"""Policies and fits on feedback that departs from the paper's model."""

import functools
import warnings
from typing import Any

import numpy as np

import fastsemucb as fs
import reference
from fastsemucb._names import POLICIES
from faulty_logs import KINDS, judge
from measure import publish, show, table, verdict
from regret import mean_regrets, shown
from worlds import NINE, Moving, World, logged

#: Constants were tuned on seeds from 1000 to 1999.
SEED = 5000
RIVALS = ["sem-bayes", "sem-ts", "regress-ts"]
_TERMS = {"c": "baseline", "ε": "noise", "η": "measurement noise", "g": "shared noise"}


def in_words(world: str) -> str:
    """A world's name, with words for the symbols of its terms."""
    return ", ".join(_TERMS.get(part, part) for part in world.split(", "))


def nine_worlds() -> None:
    policies = [*RIVALS, "lin-ts", "sem-ts-cd", "sem-ucb", "known-graph", "random"]
    found = {x: mean_regrets(policies, 50, T=2000, seed=SEED, **NINE[x]) for x in NINE}
    for world, regrets in found.items():
        verdict(
            f"sem-bayes over the better rival, {world}", regrets[0] / regrets[1:3].min(), most=1.5
        )
    found["sum"] = sum(found.values())
    verdict("the same, summed", found["sum"][0] / found["sum"][1:3].min(), most=0.5)
    verdict("its summed regret", found["sum"][0], most=3500)
    rows = [(in_words(world), *map(shown, regrets)) for world, regrets in found.items()]
    publish("policies.md", "nine", table(("world", *(f"`{x}`" for x in policies)), rows))


class Scaled:
    """A world with a baseline and noise, in any units, and with errors of any tail."""

    def __init__(self, n_arms: int, s: int, seed: int, unit: float, tail: float) -> None:
        self._inner, self._unit, self._tail = World(n_arms, seed), unit, tail
        self._levels = self._inner.rng.uniform(0, 3, n_arms)
        self.adjacency, self.reward_range = self._inner.adjacency, (0.0, unit)

    def values(self) -> Any:
        # Rewards are clipped, which moves their mean by less than 0.011.
        return self._inner.effects.sum(axis=0) * self._inner.means

    def respond(self, arms: Any) -> Any:
        rewards, y = self._inner.respond(arms)
        errors = self._levels + 0.2 * self._inner.rng.standard_t(self._tail, y.size)
        return self._unit * rewards, self._unit * (y + self._inner.effects @ errors)


def other_worlds() -> None:
    noisy, unordered = {"noise": 0.2}, {"shuffle": True, "structure": "dag"}
    long = {"N": 16, "s": 4, "T": 300_000}
    cases: dict[str, dict[str, Any]] = {
        "the defaults": {},
        "N = 200": {"N": 200},
        "N = 200, T = 100,000": {"N": 200, "T": 100_000},
        "N = 200, ε": {"N": 200, **noisy},
        "N = 8, s = 2, c, ε": {"N": 8, "s": 2, "baseline": 3, **noisy},
        "N = 60, c, ε": {"N": 60, "degree": 2, "baseline": 3, **noisy},
        "N = 60, η": {"N": 60, "degree": 2, "measurement_noise": 0.2},
        "Bernoulli rewards": {"rewards": "bernoulli"},
        "Bernoulli rewards, ε": {"rewards": "bernoulli", **noisy},
        "no order given": unordered,
        "no order given, ε": unordered | noisy,
        "negative weights, ε": {"min_weight": -0.7, **noisy},
        "N = 16, weak edges, noise of 1": long
        | {"min_weight": 0.01, "max_weight": 0.15, "noise": 1},
        "N = 16, dense, noise of 0.5": long | {"density": 0.5, "noise": 0.5},
        "N = 16, cyclic, ε": long | NINE["cyclic, ε"],
        "a delay of 50, ε": {"delay": 50, **noisy},
        "c, ε, Student's t₃ tails": {"world": functools.partial(Scaled, unit=1, tail=3)},
        **{
            f"c, ε, in units of {unit:g}": {"world": functools.partial(Scaled, unit=unit, tail=1e9)}
            for unit in (1e-6, 1e6)
        },
    }
    rows = []
    for name, case in cases.items():
        ours, *theirs = mean_regrets(RIVALS, 30, seed=SEED, **case)
        rows.append((in_words(name), *map(shown, (ours, *theirs)), f"{ours / min(theirs):.2f}"))
        verdict(f"sem-bayes over the better rival, {name}", ours / min(theirs), most=1.5)
        if limit := {"the defaults": 0.6, "N = 200": 0.2}.get(name):
            verdict(f"sem-bayes over sem-ts, {name}", ours / theirs[0], most=limit)
    header = ("world", *(f"`{x}`" for x in RIVALS), "over the better rival")
    show("robust", table(header, rows))


def _fit_figures(policy: str, options: dict[str, Any]) -> tuple[float, float, float, float]:
    """Error over the plain regression's, coverage, and the shares of edges false and found."""
    ours, plain, covered, edges = [], [], [], np.zeros(3)
    for seed in range(SEED, SEED + 40):
        run, log = logged(policy, T=300, seed=seed, **options)
        fit, truth = fs.fit_log(log), reference.influence(run.adjacency)
        design = np.column_stack([np.ones(len(log.z)), log.z])
        known = np.isfinite(fit.influence_low)
        ours += list((fit.influence - truth)[known])
        plain += list((np.linalg.lstsq(design, log.y.sum(axis=1))[0][1:] - truth)[known])
        covered += list(((fit.influence_low <= truth) & (truth <= fit.influence_high))[known])
        found = fit.supported_edges
        true = run.adjacency[found["effect"].astype(int), found["cause"].astype(int)] != 0
        edges += true.sum(), true.size, np.count_nonzero(run.adjacency)
    ratio = float(np.linalg.norm(ours) / np.linalg.norm(plain))
    return ratio, float(np.mean(covered)), 1 - edges[0] / max(edges[1], 1), edges[0] / edges[2]


def fits() -> None:
    rows = []
    for name, options in NINE.items():
        if not any("noise" in option for option in options):
            continue
        ratio, coverage, false, found = _fit_figures("random", options)
        collected = [_fit_figures(policy, options)[1] for policy in ("sem-ucb", "sem-bayes")]
        verdict(f"error ratio, {name}", ratio, most=0.6 if name in ("ε", "c, ε") else 1.1)
        verdict(f"coverage, {name}", coverage, 0.9, 0.99)
        verdict(f"false edges, {name}", false, most=0.1)
        rows.append(
            (
                in_words(name),
                f"{ratio:.2f}",
                *(f"{x:.0%}" for x in (found, false, coverage, *collected)),
            )
        )
    header = ("world", "error ratio", "edges found", "false edges", "coverage")
    show("fit", table((*header, "on `sem-ucb`'s log", "on `sem-bayes`'s log"), rows))


def _share_of_the_best(name: str, n: int, noise: float, seed: int) -> float:
    policy, world = getattr(fs, POLICIES[name][1])(n, 6, seed=seed), World(n, seed, noise)
    values, rng = reference.influence(world.adjacency) * world.means, np.random.default_rng(seed)
    got = best = 0.0
    for _ in range(4000 if n == 20 else 10_000):
        arms = policy.select(available := rng.random(n) > 0.4)
        policy.update(arms, *world.respond(arms))
        got, best = got + values[arms].sum(), best + np.sort(values[available])[-6:].sum()
    return got / best


def absences() -> None:
    policies, rows = ("sem-ucb", "sem-ts", "sem-ts-cd", "sem-bayes"), []
    for n, noise in ((20, 0.0), (20, 0.2), (200, 0.0), (200, 0.05)):
        seeds = range(SEED, SEED + (30 if n == 20 else 8))
        shares = [np.mean([_share_of_the_best(x, n, noise, k) for k in seeds]) for x in policies]
        verdict(f"least share of the best available, N = {n}, σ = {noise}", min(shares), 0.95)
        rows.append((n, noise, *(f"{share:.1%}" for share in shares)))
    show("absent", table(("N", "noise", *(f"`{x}`" for x in policies)), rows))


# Most of these worlds break the paper's model on purpose.
warnings.simplefilter("ignore", fs.ModelWarning)


def moving_worlds() -> None:
    policies, sizes, rows = ["sem-bayes", "regress-ts"], {"N": 16, "s": 4, "T": 3000}, []
    for kind in Moving.KINDS:
        rows.append(
            (
                kind,
                *mean_regrets(
                    policies, 40, world=functools.partial(Moving, kind=kind), seed=SEED, **sizes
                ),
            )
        )
        verdict(
            f"sem-bayes under {kind}, over its regret at rest", rows[-1][1] / rows[0][1], most=2
        )
    cells = [(kind, *map(shown, regrets)) for kind, *regrets in rows]
    show("moving", table(("the level", *(f"`{x}`" for x in policies)), cells))


def faulty_logs() -> None:
    rows = []
    for kind, (_, words) in KINDS.items():
        covered, first, width, warned = judge(kind, range(SEED, SEED + 100), fs.fit_log)
        if words:
            verdict(f"warned of {kind}", warned, 0.9)
        else:
            verdict(f"coverage under {kind}", min(covered, first), 0.88)
            verdict(f"warnings under {kind}", warned, most=0.1)
        rows.append((kind, f"{covered:.0%}", f"{first:.0%}", f"{width:.2f}", f"{warned:.0%}"))
    header = ("the log", "coverage", "of the first arm", "median width", "warned")
    show("faults", table(header, rows))

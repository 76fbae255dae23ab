"""Regret by policy, and what `auto` gives up."""

import itertools

import numpy as np

import fastsemucb as fs
import reference
from fastsemucb._names import PAPER_POLICIES
from fastsemucb_kernels.runtime.arrays import Floats
from leaping import ratio
from measure import show, table, verdict

DRAWN = ("sem-bayes", "sem-ts", "regress-ts", "lin-ts", *PAPER_POLICIES)


def mean_regrets(policies: list[str], seeds: int, **options: object) -> Floats:
    result = fs.compare(policies, seeds, **options)
    return np.array([result.regret[policy][:, -1].mean() for policy in policies])


def shown(value: float) -> str:
    return f"{value:,.0f}" if value < 1e7 else f"{value:.2e}"


def ratio_table(header: tuple[str, ...], pairs: dict[str, Floats]) -> str:
    rows = [
        (f"`{name}`" if name else "none", shown(a), shown(b), f"{b / a:.3f}")
        for name, (a, b) in pairs.items()
    ]
    return table(("further flags", *header, "ratio"), rows)


def flags(options: dict[str, object]) -> str:
    return " ".join(f"--{name} {value}" for name, value in options.items())


def option_pairs(
    name: str,
    values: tuple[str, str],
    seeds: int,
    cases: list[dict[str, object]],
    within: float = 0.0,
    **shared: object,
) -> str:
    pairs = {}
    for case in cases:
        options = {**shared, **case}
        policy = [options.pop("policy", "sem-ucb")]
        count = min(seeds, 20) if "N" in options else seeds
        pairs[flags(case)] = np.concatenate(
            [mean_regrets(policy, count, **options, **{name: value}) for value in values]
        )
    for case, (first, second) in pairs.items() if within else ():
        verdict(f"{values[1]} over {values[0]} {case}", second / first, 1 - within, 1 + within)
    return ratio_table(tuple(f"`{value}`" for value in values), pairs)


def promise(n: int, lam: float, seeds: int, horizon: int, rounds: list[int]) -> list[object]:
    """The played set's shortfall from the best index, and the final error, by the reference."""
    shortfall = error = 0.0
    for seed in range(seeds):
        run = fs.simulate(N=n, T=horizon, lam=lam, seed=seed)
        y, z = reference.feedback(run.adjacency, *run.rounds[:2])
        error = max(error, np.abs(run.estimate - reference.fit(y, z, lam)).max())
        for t in rounds:
            exact = reference.fit(y[:t], z[:t], lam)
            index = reference.ucb_index(exact, z[:t].sum(0), (z[:t] > 0).sum(0), t, 6)
            shortfall = max(
                shortfall,
                1 - index[run.rounds.arms[t]].sum() / index[reference.top(index, 6)].sum(),
            )
    return [
        n,
        f"{lam:g}",
        seeds,
        f"{len(rounds):,} of {horizon:,}",
        f"{shortfall:.0e}" if shortfall else "0",
        f"{error:.0e}",
    ]


def comparison() -> None:
    result = fs.compare([*DRAWN, "known-graph", "random"])
    rows = [
        (f"`{name}`", shown(mean), f"{shown(low)} to {shown(high)}")
        for name, mean, low, high, *_ in result.summary.itertuples(index=False)
    ]
    show("comparison", table(("policy", "mean regret", "95% interval"), rows))


def promises() -> None:
    sampled = sorted({199 + int(x) for x in np.geomspace(1, 99_800, 40)})
    rows = [promise(20, lam, 10, 1000, list(range(20, 1000))) for lam in (1e-4, 0.1, 1, 10)]
    rows += [promise(200, lam, 8, 100_000, sampled) for lam in (1e-4, 0.1, 1)]
    header = (
        "N",
        "λ",
        "seeds",
        "rounds checked",
        "largest shortfall",
        "largest error in the final Â",
    )
    show("promise", table(header, rows))


def schedules() -> None:
    coins, noisy = {"rewards": "bernoulli"}, {"noise": 0.05}
    cases = [
        {},
        noisy,
        coins,
        {"lam": 1},
        {"N": 200},
        {"N": 200, "lam": 1},
        {"N": 200, "T": 2500, **noisy},
    ]
    show("refit", option_pairs("refit", ("every", "auto"), 100, cases, 0.01))


def deadlines() -> None:
    rows, options = [], {"N": 200, "T": 20_000, "seed": 5000}
    for policy, noise in itertools.product(("sem-ucb", "sem-bayes"), (0, 0.05)):
        auto, spread = (
            fs.compare([policy], 20, refit=x, noise=noise, **options).regret[policy][:, -1]
            for x in ("auto", "spread")
        )
        value, error = ratio(spread, auto, np.mean)
        verdict(f"spread over auto, {policy}, {noise}", value, most=1 + max(0.05, 2 * error))
        figures = shown(auto.mean()), f"{value:.3f} ± {error:.3f}", f"{(spread / auto).max():.2f}"
        rows.append((f"`{policy}`", noise, *figures))
    header = ("policy", "noise", "mean regret under `auto`", "`spread` over that", "worst seed")
    show("spread", table(header, rows))


def main() -> None:
    comparison()
    cases = [
        {},
        {"noise": 0.05},
        {"noise": 0.2},
        {"policy": "sem-ts"},
        {"policy": "sem-ts", "noise": 0.2},
    ]
    show("order", option_pairs("structure", ("upper", "dag"), 50, cases, shuffle=True))

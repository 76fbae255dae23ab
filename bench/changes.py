"""Policies in worlds that change, or whose arms come and go, lack reports or differ in units."""

import numpy as np

import fastsemucb as fs
from feedback import SEED
from measure import publish, table, verdict
from regret import flags, mean_regrets, shown
from service import Discounted, Service, Shop


def simulated() -> None:
    four, rows = {"changes": 4}, []
    targets = [four, four | {"change": "means"}, four | {"change": "graph"}]
    others = [four | {"change": "graph", "noise": 0.2}, four | {"rewards": "bernoulli"}, {}]
    policies = ["sem-bayes", "sem-ts-cd", "sem-ts"]
    for case in targets + others:
        found = fs.compare(policies, 30, seed=SEED, T=100_000, **case).regret
        ends = [found[policy][:, -1] for policy in policies]
        cells = (f"{shown(x.mean())} ({shown(x.max())})" for x in ends)
        rows.append((f"`{flags(case)}`" if case else "none", *cells))
        if case in targets:
            ratio = ends[0].mean() / ends[1].mean()
            verdict(f"sem-bayes over sem-ts-cd, {flags(case)}", ratio, most=2)
    header = ("mean regret (worst seed)", *(f"`{x}`" for x in policies))
    publish("policies.md", "changes", table(header, rows))


def at_rest() -> None:
    verdict(
        "sem-bayes at the paper's settings", mean_regrets(["sem-bayes"], 100, seed=SEED)[0], most=55
    )


def service() -> None:
    seeds, size = range(SEED, SEED + 10), Service(0).size
    ours = np.array([Service(k).play(fs.SemBayes(size, 5, seed=k)) for k in seeds])
    rival = np.array([Service(k).play(Discounted(size, 5, k)) for k in seeds])
    verdict("share on the day of the change", ours[:, 3].mean(), 0.8)
    verdict("least share on a later day", ours[:, 4:].mean(axis=0).min(), 0.95)
    for day, lead in enumerate((ours - rival).mean(axis=0), 1):
        verdict(f"lead over the rival on day {day}", lead, 0)
    rows = [
        (name, *(f"{x.mean():.2f} ({x.min():.2f})" for x in shares.T))
        for name, shares in (("`sem-bayes`", ours), ("the rival", rival))
    ]
    publish("policies.md", "service", table(("day", *map(str, range(1, 7))), rows))


def false_restarts() -> None:
    world = Service(SEED, change_on=0)
    world.play(policy := fs.SemTSCD(world.size, 5, seed=SEED, reward_range=(0, 90)))
    restarts = sum(arm is None for _, arm in policy.detections)
    verdict("restarts of sem-ts-cd in six days without a change", restarts, most=1)


def shops() -> None:
    for kind in (*Shop.COMING, *Shop.GAPS, *Shop.UNITS):
        runs = [
            Shop(k, kind).play(fs.SemBayes(8, 3, seed=k, gaps=kind in Shop.GAPS))
            for k in range(SEED, SEED + 20)
        ]
        verdict(f"runs of 20 that fail where {kind}", sum(x.has_failed for x in runs), most=0)

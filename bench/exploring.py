"""Regret up to T = 1e12 beside the lower bound: the slope, and the worst seed."""

import functools
import itertools
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np

import fastsemucb as fs
import reference
from fastsemucb._worlds.bound import contenders
from measure import show, table, verdict
from worlds import Clicks

#: No seed from here on served in tuning.
FIRST_SEED = 5000
#: An instance has a near tie if an arm's divergence from entering the best set is below this.
NEAR_TIE = 1e-4
#: The least and the most that a policy's slope may be, over the floor.
SLOPES = {"sem-bayes": (0.7, 1.5), "sem-ts": (0.7, 1.5), "regress-ts": (), "sem-kl-ucb": (0.8, 1.4)}


def _run(policy: str, rewards: str, noise: float, seed: int) -> tuple[float, ...]:
    warnings.simplefilter("ignore")
    run = fs.simulate(policy=policy, T=10**12, leap=True, seed=seed, rewards=rewards, noise=noise)
    rivals = contenders(reference.influence(run.adjacency), run.means, run.config["s"], rewards)
    early = np.interp(np.log(1e9), np.log(run.curve.t), run.curve.regret)
    slope = (run.regret - early) / np.log(1e3)
    return any(kl < NEAR_TIE for _, kl in rivals), run.regret, slope, run.summary["regret_floor"]


def lock_in() -> None:
    rows = []
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        for policy, noise, rewards in itertools.product(SLOPES, (0, 0.2), ("normal", "bernoulli")):
            if policy == "sem-kl-ucb" and noise:
                continue
            count = 250 if policy == "sem-kl-ucb" else 300 if noise else 1000
            seeds = range(FIRST_SEED, FIRST_SEED + count)
            work = functools.partial(_run, policy, rewards, noise)
            found = np.array(list(pool.map(work, seeds, chunksize=10)))
            _, regret, slopes, floors = found[found[:, 0] == 0].T
            what, slope = f"{policy}, {rewards}, noise {noise}", slopes.sum() / floors.sum()
            if policy != "sem-kl-ucb":
                verdict(f"{what}: worst over median", regret.max() / np.median(regret), most=100)
            if SLOPES[policy]:
                verdict(f"{what}: slope over the floor", slope, *SLOPES[policy])
            figures = (f"{f(regret):,.0f}" for f in (len, np.median, np.mean, np.max))
            rows.append((f"`{policy}`", rewards, noise, *figures, f"{slope:.2f}"))
    header = ("policy", "rewards", "noise", "seeds", "median", "mean", "worst", "slope over floor")
    show("lock-in", table(header, rows))


def _on_clicks(kind: type[fs.Policy], seed: int) -> tuple[float, bool]:
    world, policy, earned = Clicks(20, 6, seed), kind(20, 6, seed), 0.0
    for _ in range(4000):
        arms = policy.select()
        policy.update(arms, *world.respond(arms))
        earned += world.values()[arms].sum()
    return 4000 * np.sort(world.values())[-6:].sum() - earned, getattr(policy, "set_aside", 0) > 0


def clicks() -> None:
    warnings.simplefilter("ignore")
    ours, theirs = (
        np.mean([_on_clicks(kind, FIRST_SEED + k) for k in range(40)], axis=0)
        for kind in (fs.SemBayes, fs.RegressTS)
    )
    verdict("sem-bayes over regress-ts on rare clicks", ours[0] / theirs[0], most=1)
    verdict("share of those runs that set a round aside", ours[1], most=0.05)

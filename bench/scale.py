"""Many arms and published networks, beside the last release.

FASTSEMUCB_BEFORE is as for `release`. The networks need FASTSEMUCB_DATA.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import networkx as nx
import numpy as np
import pandas as pd

import fastsemucb as fs
from fastsemucb_kernels.learning import learner
from measure import duration, process, show, table, verdict
from release import environment

SPARSE = "--degree 3 --T"


class Result(NamedTuple):
    seconds: float
    mebibytes: float
    megabytes: float  # of the file
    precision: float
    recall: float

    def row(self) -> tuple[str, ...]:
        found = f"{self.precision:.1%}, {self.recall:.1%}"
        return duration(self.seconds), f"{self.mebibytes:,.0f} MiB", found


def sim(flags: str, before: bool = False) -> Result:
    """Run a whole process. Every edge counts however small it is, but for rounding."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "run.h5")
        words = "-m", "fastsemucb_cli", "sim", *flags.split(), "--out", path
        usage, run = process(*words, **environment(before)), fs.load_run(path)
        true, found = (abs(x) > 1e-9 for x in (run.sparse_adjacency, run.sparse_estimate))
        true.setdiag(False)
        both = (true * found).sum()
        result = Result(*usage, path.stat().st_size / 1e6, both / found.sum(), both / true.sum())
    print(flags, "in the release" * before, result, file=sys.stderr, flush=True)
    return result


def against(what: str, ours: Result, theirs: Result, most: float = 1) -> tuple[str, ...]:
    verdict(f"time of {what} over the release's", ours.seconds / theirs.seconds, most=most)
    return what, *ours.row()


def drawn() -> list[tuple[str, ...]]:
    ours, theirs = (sim(f"--N 5000 {SPARSE} 1e6", x) for x in (False, True))
    rows = [against("N = 5,000", ours, theirs, 1 / 20)]
    verdict("its memory over the release's", ours.mebibytes / theirs.mebibytes, most=0.1)

    ours, theirs = sim(f"--N 100000 {SPARSE} 1e6"), sim(f"--N 2000 {SPARSE} 1e6", True)
    rows.append(against("N = 100,000", ours, theirs))
    verdict("its memory over the release's", ours.mebibytes / theirs.mebibytes, most=1)
    verdict("its edges found", min(ours.precision, ours.recall), 1)
    rows.append(
        against("the same, leapt to 1e12", sim(f"--N 100000 {SPARSE} 1e12 --leap"), theirs, 3)
    )

    ours, theirs = (sim(f"--N {n} {SPARSE} 30000 --noise 0.1", n == 2000) for n in (10_000, 2000))
    rows.append(against("N = 10,000, T = 30,000, noise 0.1", ours, theirs))
    verdict("its edges found", min(ours.precision, ours.recall), 0.99)
    return rows


def million() -> None:
    ours, theirs = sim(f"--N 1000000 {SPARSE} 2e6"), sim(f"--N 10000 {SPARSE} 1e6", True)
    against("N = 1,000,000", ours, theirs, 0.5)
    verdict("its memory in GiB", ours.mebibytes / 1024, most=4)


def killed() -> None:
    """Kill a run of a million arms at a checkpoint within its initialization, and resume it."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "run.h5")
        words = f"-m fastsemucb_cli sim --N 1000000 {SPARSE} 2e6 --out".split()
        with subprocess.Popen([sys.executable, *words, path]) as child:
            while child.poll() is None and not (
                path.exists() and fs.load_run(path).summary["rounds"]
            ):
                time.sleep(5)
            child.kill()
        print("Killed after round", fs.load_run(path).summary["rounds"], file=sys.stderr)
        summary = fs.resume(path).summary
    print("Its regret is", summary["regret"], file=sys.stderr)
    verdict("edges found after a kill", min(summary["edge_precision"], summary["edge_recall"]), 1)


def normalized(pairs: np.ndarray, path: Path) -> str:
    """Write distinct edges with drawn weights, each over the number of its effect's parents."""
    edges = pd.DataFrame(np.unique(pairs, axis=0), columns=["cause", "effect"])
    parents = edges.groupby("effect")["cause"].transform("size")
    edges["weight"] = np.random.default_rng(0).uniform(0.4, 0.7, len(edges)) / parents
    edges.to_csv(path, index=False)
    return f"--graph {path}"


def networks() -> list[tuple[str, ...]]:
    data = Path(os.environ["FASTSEMUCB_DATA"], "networks")
    with tempfile.TemporaryDirectory() as folder:
        cora = normalized(np.loadtxt(data / "cora.cites", int), Path(folder, "cora.csv"))
        ours, theirs = (sim(f"{cora} --T 10000", x) for x in (False, True))
        rows = [against("Cora, T = 10,000", ours, theirs, 1 / 10)]
        verdict("its file in MB", ours.megabytes, most=10)
        for policy in ("sem-kl-ucb", "sem-bayes"):
            rows.append(
                against(
                    f"the same by `{policy}`", sim(f"{cora} --T 10000 --policy {policy}"), theirs
                )
            )
        pairs = np.loadtxt(data / "NetHEPT.txt", skiprows=1)[:, :2].astype(int)
        ours = sim(f"{normalized(pairs, Path(folder, 'hept.csv'))} --T 20000")
        rows.append(against("NetHEPT, T = 20,000", ours, theirs))
        verdict("its memory in GiB", ours.mebibytes / 1024, most=2)
        verdict("its edges found", min(ours.precision, ours.recall), 1)
    return rows


def hubs() -> tuple[str, ...]:
    """Preferential attachment, with each edge in a random direction."""
    pairs = np.array(nx.barabasi_albert_graph(3000, 5, seed=0).edges)
    pairs = np.random.default_rng(0).permuted(pairs, axis=1)
    with tempfile.TemporaryDirectory() as folder:
        result = sim(f"{normalized(pairs, Path(folder, 'hubs.csv'))} --T 10000")
    most = np.bincount(pairs[:, 1]).max()
    return f"3,000 arms with cycles, {len(pairs):,} edges, a hub of {most} parents", *result.row()


def regrets() -> None:
    """A given λ keeps the shared factor."""
    for options in ({}, {"rewards": "bernoulli"}, {"policy": "sem-ts"}, {"policy": "sem-kl-ucb"}):
        options |= {"N": 500, "degree": 3, "T": 20_000, "record": "curve"}
        ours, theirs = (
            np.array([fs.simulate(seed=k, lam=lam, **options).regret for k in range(5000, 5010)])
            for lam in (None, 1e-4)
        )
        what = f"mean regret over the shared factor's (worst seed {(ours / theirs).max():.3f})"
        verdict(f"{what}, {options}", ours.mean() / theirs.mean(), 0.99, 1.01)
    noisy_regrets()


def noisy_regrets() -> None:
    """Under noise a working set serves only beyond 2,000 arms, so that limit is lowered for it."""
    options = {"N": 500, "degree": 3, "T": 20_000, "noise": 0.1, "record": "curve"}
    found = []
    for limit in (0, learner.DENSE_UP_TO):
        with mock.patch.object(learner, "DENSE_UP_TO", limit):
            found.append(
                np.array([fs.simulate(seed=k, **options).regret for k in range(5000, 5010)])
            )
    what = f"the same under noise (worst seed {(found[0] / found[1]).max():.3f})"
    verdict(what, found[0].mean() / found[1].mean(), 0.99, 1.01)


def main() -> None:
    if not {"FASTSEMUCB_BEFORE", "FASTSEMUCB_DATA"} <= os.environ.keys():
        print("Skipping many arms: FASTSEMUCB_BEFORE or FASTSEMUCB_DATA is not set.")
        return
    for before in (False, True):
        for flags in (
            "",
            "--noise 0.1",
            "--cycles",
            "--leap",
            "--policy sem-bayes",
            "--policy sem-kl-ucb",
        ):
            sim(f"--N 400 --degree 1 --T 500 {flags}", before)
    rows = [*drawn(), *networks(), hubs()]
    header = "run", "whole process", "peak memory", "precision, recall"
    show("scale", table(header, rows))

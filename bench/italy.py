"""How the Italian study's answer depends on its settings. It needs FASTSEMUCB_DATA."""

import os
from pathlib import Path

import numpy as np

import fastsemucb as fs
from fastsemucb._counts.covid import CALIBRATION, STUDY, read_covid
from measure import show, table
from regret import flags

PAPER = ("Lombardia", "Emilia-Romagna", "Lazio", "Veneto", "Piemonte", "Liguria")
UNIT = {"scale": "unit"}
CASES = (
    {},
    {"lam": 0.01},
    {"lam": 10},
    {"lam": 100},
    {"predict": "one-step"},
    UNIT,
    {**UNIT, "lam": 10},
)


def main() -> None:
    if "FASTSEMUCB_DATA" not in os.environ:
        print("Skipping the Italian study: FASTSEMUCB_DATA is not set.")
        return
    counts = read_covid(Path(os.environ["FASTSEMUCB_DATA"], "italy/dpc-covid19-ita-regioni.csv"))
    rows = []
    for case in CASES:
        results = [fs.replay(counts, CALIBRATION, STUDY, seed=seed, **case) for seed in range(20)]
        hits = np.array([[region in result.selected for region in PAPER] for result in results])
        error = np.median([result.tables["validation"]["error"].min() for result in results])
        overlap = f"{hits.sum(axis=1).min()} to {hits.sum(axis=1).max()}"
        shares = (f"{share:.0%}" for share in hits.mean(axis=0))
        rows.append((f"`{flags(case)}`" if case else "none", overlap, f"{error:.0f}", *shares))
    show("italy", table(("flags", "overlap", "median error", *PAPER), rows))

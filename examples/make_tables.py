"""Writes the synthetic tables in this folder. Run: python examples/make_tables.py"""

from pathlib import Path

import numpy as np
import pandas as pd

HERE = Path(__file__).parent
NAMES = ["Airport", "Centre", "Harbour", "Hills", "Market", "Old Town"]
EDGES = [
    ("Airport", "Centre", 0.7),
    ("Harbour", "Market", 0.6),
    ("Centre", "Market", 0.5),
    ("Centre", "Old Town", 0.6),
    ("Market", "Hills", 0.4),
]
MEANS = np.array([0.5, 0.3, 0.6, 0.8, 0.2, 0.7])

adjacency = np.zeros((6, 6))
for cause, effect, weight in EDGES:
    adjacency[NAMES.index(effect), NAMES.index(cause)] = weight
effects = np.linalg.inv(np.eye(6) - adjacency)
rng = np.random.default_rng(0)

pd.DataFrame(EDGES, columns=["cause", "effect", "weight"]).to_csv(HERE / "edges.csv", index=False)
pd.DataFrame({"arm": NAMES, "mean": MEANS}).to_csv(HERE / "means.csv", index=False)

rows = []
for t in range(1, 31):
    played = rng.permutation(6) < 2
    z = np.round(MEANS + rng.uniform(-0.15, 0.15, 6), 2) * played
    rows += zip([t] * 6, NAMES, np.where(played, z, np.nan), np.round(effects @ z, 6), strict=True)
pd.DataFrame(rows, columns=["round", "arm", "z", "y"]).to_csv(HERE / "log.csv", index=False)

# The districts are cut off from each other for 30 days, and then connected.
own = rng.poisson(100 * MEANS, (90, 6))
counts = np.vstack([own[:30], np.round(own[30:] @ effects.T)]).astype(int)
days = pd.date_range("2024-01-01", periods=90, name="date")
pd.DataFrame(counts, days, NAMES).to_csv(HERE / "counts.csv")

# Sixty weeks of campaigns in three of six channels, in thousands. Every channel sells without one.
CHANNELS = ["Email", "Print", "Search", "Social", "Store", "TV"]
SPILL = [
    ("TV", "Search", 0.6),
    ("TV", "Store", 0.5),
    ("Social", "Search", 0.4),
    ("Search", "Store", 0.5),
]
spill = np.zeros((6, 6))
for cause, effect, weight in SPILL:
    spill[CHANNELS.index(effect), CHANNELS.index(cause)] = weight
lifts, levels, rows = np.array([22, 25, 18, 16, 20, 15]), np.array([40, 25, 90, 35, 300, 20]), []
for week in range(1, 61):
    played = rng.permutation(6) < 3
    z = np.round(lifts * rng.uniform(0.7, 1.3, 6), 1) * played
    y = np.linalg.solve(np.eye(6) - spill, z + levels + rng.normal(0, 4, 6))
    rows += zip([week] * 6, CHANNELS, np.where(played, z, np.nan), np.round(y, 1), strict=True)
pd.DataFrame(rows, columns=["round", "arm", "z", "y"]).to_csv(HERE / "sales.csv", index=False)

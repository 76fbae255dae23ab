"""A grid over T: each round is played once, and regret is fitted against ln T."""

from pathlib import Path

import numpy as np
import pytest

import fastsemucb as fs
from fastsemucb._simulation.engine import Engine
from loopback import in_threads

GRID = {"N": 6, "s": 2, "density": 0.4, "T": [30_001, 777, 5000], "seeds": 2, "noise": [0, 0.1]}


@pytest.mark.parametrize("leap", [False, True])
def test_longer_cells_go_on_from_shorter_ones(leap, monkeypatch, no_figures):
    starts, advance = [], Engine.advance
    monkeypatch.setattr(Engine, "advance", lambda self: (starts.append(self.t), advance(self)))
    table = fs.sweep(GRID | {"leap": leap}, "study", jobs=1).table
    assert starts.count(0) == 4
    for cell in table.itertuples():
        stored = fs.load_run(Path("study", cell.file))
        alone = fs.simulate(**stored.config)
        assert (cell.regret, cell.graph_mse) == (alone.regret, alone.graph_mse)
        assert np.array_equal(stored.curve, alone.curve) and stored.config["leap"] == leap


def test_workers_and_dask_give_the_same_cells(no_figures):
    grid = GRID | {"leap": True, "T": [10**8, 10**5], "noise": 0.1}
    tables = [fs.sweep(grid, f"jobs{jobs}", jobs=jobs).table for jobs in (1, 2)]
    with in_threads() as client:
        tables.append(fs.sweep(grid, "dask", scheduler=client).table)
    assert all(x["regret"].tolist() == tables[0]["regret"].tolist() for x in tables)


def test_the_slope_against_ln_t_stands_beside_the_theorem():
    """Without edges, UCB plays a worse arm (s + 1) ln T / Δ² times."""
    graph, means = np.zeros((2, 2)), [0.8, 0.3]
    grid = {"graph": graph, "means": means, "s": 1, "T": [10**8, 10**10, 10**12], "leap": True}
    result = fs.sweep(grid | {"seeds": 3}, "study", jobs=1)
    (row,) = result.slopes.itertuples()
    assert row.ln_T_slope_low < row.ln_T_slope < row.ln_T_slope_high
    assert row.ln_T_slope == pytest.approx(4, rel=0.1)
    bounds = [fs.regret_bound(graph, means, 1, T).value for T in (10, 100)]
    assert row.theorem_slope == pytest.approx((bounds[1] - bounds[0]) / np.log(10))
    assert Path("study/regret_vs_lnT.png").exists()


def test_a_cell_does_not_go_on_from_a_replaced_one(no_figures):
    grid = {"policy": "random", "N": 8, "T": [1000]}
    (cell,) = fs.sweep(grid, "study").table["file"]
    fs.simulate(
        policy="random", N=8, T=1000, seed=7, record="curve", out=f"study/{cell}", force=True
    )
    table = fs.sweep(grid | {"T": [1000, 2000]}, "study", jobs=1).table
    assert table["status"].tolist() == ["failed", "done"]
    assert table["regret"][1] == fs.simulate(policy="random", N=8, T=2000).regret

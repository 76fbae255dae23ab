"""Frames that NumPy or Narwhals would not take as they are."""

import numpy as np
import polars as pl
import pyarrow as pa
import pytest

import fastsemucb as fs

LOG = {"round": [1, 2], "z_a": [1, 0], "y_a": [3, 4]}


def test_a_repeated_column_matters_only_if_it_is_used():
    table, more = pa.table(LOG), pa.array([7, 8])
    spare = table.append_column("note", more).append_column("note", more)
    assert fs.read_log(spare).y[:, 0].tolist() == [3, 4]
    with pytest.raises(fs.InputError, match="two columns named 'round'"):
        fs.read_log(table.append_column("round", more))
    with pytest.raises(fs.InputError, match="two columns named 'y_a'"):
        fs.simulate(graph=table.append_column("y_a", more), T=5, s=1)


def test_integers_of_128_bits():
    frame = (
        pl.DataFrame(LOG).cast(pl.Int128).with_columns(id=pl.Series([2**100, 1], dtype=pl.Int128))
    )
    assert fs.read_log(frame).y[:, 0].tolist() == [3, 4]
    means = pl.Series([0, 1], dtype=pl.Int128)
    run = fs.simulate(graph=np.zeros((2, 2)), means=means, rewards="bernoulli", T=5, s=1)
    assert run.means.tolist() == [0, 1]


def test_other_faults_name_their_cause():
    with pytest.raises(fs.InputError, match=r"(?s)frame cannot be read.*nowhere"):
        fs.read_log(pl.LazyFrame(LOG).select("nowhere"))
    with pytest.raises(fs.InputError, match="column 'day' cannot be read"):
        fs.read_log(pa.table({**LOG, "day": pa.array([2**30, 0], pa.date32())}))

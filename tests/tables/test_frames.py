"""Frames that NumPy or Narwhals would not take as they are."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import fastsemucb as fs
from worlds import TESTS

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


def test_a_categorical_control_stays_a_category():
    frame = pl.read_csv(TESTS / "inputs/store-codes.csv", schema_overrides={"store": pl.Int64})
    texts, table = frame.cast({"store": pl.String}), frame.to_arrow()
    table = table.set_column(4, "store", table["store"].dictionary_encode())
    pq.write_table(table, "log.parquet")
    expected = fs.fit_log(frame, 1, categories=["store"]).influence
    assert expected == pytest.approx([1.5, 1.8, 1], abs=0.02)
    logs = [texts.cast({"store": x}) for x in (pl.Categorical, pl.Enum(["1", "2", "3"]))]
    for log in (*logs, table, table.to_pandas(types_mapper=pd.ArrowDtype), "log.parquet"):
        assert fs.fit_log(log, 1, controls=["store"]).influence == pytest.approx(expected)


def test_encoded_numbers_stay_numbers():
    y = pa.table({"a": pa.array([1.0, 0.5]).dictionary_encode(), "b": [0.0, 1.0]})
    assert fs.fit_graph(y, np.eye(2), lam=0).influence == pytest.approx([1, 1.5])


def test_integers_of_128_bits_in_parquet_matter_only_if_they_are_used():
    frame = pl.DataFrame(LOG).with_columns(id=pl.Series([2**100, 1], dtype=pl.Int128))
    frame.write_parquet("log.parquet")
    assert fs.read_log("log.parquet").y[:, 0].tolist() == [3, 4]
    with pytest.raises(fs.InputError, match="column 'id': integers of 128 bits"):
        fs.fit_log("log.parquet", controls=["id"], zero_is_play=True)
    frame.cast({"y_a": pl.Int128}).write_parquet("log.parquet")
    with pytest.raises(fs.InputError, match="column 'y_a': integers of 128 bits"):
        fs.read_log("log.parquet")


def test_a_category_survives_beside_long_integers_and_in_an_index():
    frame = pd.read_csv(TESTS / "inputs/store-codes.csv").astype({"store": "category"})
    frame.set_index("store").to_parquet("index.parquet")
    frame.set_index(["round", "store"]).to_parquet("levels.parquet")
    for path in (
        TESTS / "inputs/category-beside-int128.parquet",
        "index.parquet",
        "levels.parquet",
    ):
        fit = fs.fit_log(path, 1, controls=["store"])
        # The file says that it is a category, so the fit does not have to find that out.
        assert fit.influence == pytest.approx([1.5, 1.8, 1], abs=0.02) and "level" not in fit.model

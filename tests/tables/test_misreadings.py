"""Files and frames that must be read rightly, or refused for their true cause."""

import decimal
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import fastsemucb as fs
from worlds import EXAMPLES, TESTS

INPUTS = TESTS / "inputs"
LOG = (EXAMPLES / "log.csv").read_text()


def same(found, expected):
    return found.arms == expected.arms and all(
        np.array_equal(getattr(found, x), getattr(expected, x)) for x in ("y", "z", "played")
    )


@pytest.mark.parametrize(
    "labels",
    [
        ["-2", "-1", "0.25", "0.5", "1e1"],
        ["0,25", "0,5", "10"],
        ["30.12.2023", "06.01.2024", "13.01.2024", "03.02.2024"],
        ["12/30/23", "1/6/24", "1/13/24", "2/3/24"],
        ["30 Dec 2023", "6 Jan 2024", "3 Feb 2024"],
        ["Dec 2023", "Jan 2024", "Apr 2024"],
        ["12.2023", "1.2024", "10.2024"],
        ["2023-W52", "2024-W1", "2024-W10"],
        ["1/13/2024 9:00 AM", "1/13/2024 11:00 AM", "1/13/2024 1:00 PM"],
        ["2024-01-01T10:00+02:00", "2024-01-01T09:00+00:00", "2024-01-01T05:00-05:00"],
        ["9:30 am", "11:00 am", "2:00 pm"],
        ["week 2", "week 10", "week 11"],
        ["Q4 2023", "Q1 2024", "Q2 2024"],
    ],
    ids=lambda labels: labels[0],
)
def test_rounds_go_in_their_own_order(labels):
    frame = pd.DataFrame({"round": labels, "z_a": 1, "y_a": range(len(labels))})
    log = fs.read_log(frame.iloc[np.roll(np.arange(len(labels)), 1)])
    assert log.y[:, 0].tolist() == list(range(len(labels))) and log.rounds == tuple(labels)


@pytest.mark.parametrize(
    "labels",
    [
        ["launch", "easter", "autumn"],
        ["f3a", "0b7", "c21"],
        ["week 51", "week 52", "week 1", "week 2"],
        ["22:00", "23:00", "00:00", "01:00"],
        ["30.12", "31.12", "01.01"],
        ["12.23", "01.24", "02.24"],
        ["t-3", "t-2", "t-1"],
    ],
)
def test_labels_with_no_order_keep_the_files(labels):
    frame = pd.DataFrame({"round": labels, "z_a": 1, "y_a": range(len(labels))})
    assert fs.read_log(frame).y[:, 0].tolist() == list(range(len(labels)))


def test_fractional_rounds():
    expected = pd.read_csv(INPUTS / "fractional-rounds.csv").sort_values("round")["y_mail"]
    assert fs.read_log(INPUTS / "fractional-rounds.csv").y[:, 0].tolist() == expected.tolist()


def test_typed_cells_stay_typed():
    path = INPUTS / "decimals.parquet"
    assert same(fs.read_log(path, decimal=","), fs.read_log(path))
    frame = pd.DataFrame(
        {"z_a": [True, False], "y_a": [decimal.Decimal("1.250"), 1.125], "y_b": ["1,5", "2,5"]}
    )
    for mark in (None, ","):
        log = fs.read_log(frame.assign(z_b=1), decimal=mark)
        assert log.z[:, 0].tolist() == [1, 0] and log.y.tolist() == [[1.25, 1.5], [1.125, 2.5]]


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("formula-without-value.xlsx", "a formula with no stored value"),
        ("error-cell.xls", "the Excel error"),
    ],
)
def test_a_cell_without_a_value_is_named(name, words):
    with pytest.raises(fs.InputError, match=rf"cell [A-Z]+\d+ holds {words}"):
        fs.read_log(INPUTS / name)


def test_an_excel_error_matters_only_where_it_is_used():
    book = openpyxl.Workbook()
    for row in (["z_a", "y_a", "remark"], [1, 2, "#N/A"], [2, 4, "=1/0"]):
        book.active.append(row)
    book.save("log.xlsx")
    assert fs.read_log("log.xlsx").y.tolist() == [[2], [4]]
    book.active["A3"] = "#N/A"
    book.save("log.xlsx")
    with pytest.raises(fs.InputError, match="cell A3 holds the Excel error #N/A"):
        fs.read_log("log.xlsx")


def test_year_month_and_date_are_a_day():
    assert fs.read_counts(INPUTS / "year-month-date.csv").shape == (365, 3)


@pytest.mark.parametrize("gaps", [False, True])
def test_an_arm_spelled_two_ways(gaps):
    with pytest.raises(fs.InputError, match=r"row 2, .*'MAIL' .* 'Mail'"):
        fs.read_log(INPUTS / "arm-case-typo.csv", gaps=gaps)


@pytest.mark.parametrize(
    ("read", "data", "words"),
    [
        (fs.read_log, b"round,z_a,y_a\n,EUR,EUR\n1,1,2\n2,1,2", "row 2.*units"),
        (fs.read_log, b"round,arm,z,y\nweek,name,kg,kg\n1,a,1,2\n2,a,1,2", "row 2.*units"),
        (fs.read_log, b"round,arm,z,y\n1,tv,1,2\n2,tv,1,2\n3,television,1,2", "row 4.*have 'tv'"),
        (fs.read_counts, b"date,a,b\n,cases,cases\n2024-01-01,1,2", "row 2.*units"),
        (fs.read_log, "z_é,y_é\n1,2\n1,2".encode() + b"\xff\n", "row 3.*stray byte"),
        (fs.read_log, b"z_a,y_a\n1,2\n1\0,2\n", "row 3.*stray byte"),
        (fs.read_log, b"z_a,y_a\n1,\x812\n", "row 2.*stray byte"),
        (fs.read_log, b"z_a,y_a,z_b,y_b\n1,,1,2\n1,2,1,\n1,,1,2\n", r"Fill it in\.$"),
    ],
)
def test_a_refusal_names_the_true_cause(read, data, words):
    Path("table.csv").write_bytes(data)
    with pytest.raises(fs.InputError, match=words):
        read("table.csv")


@pytest.mark.parametrize("name", ["é", "€ £", "Größe ÄÖÜ ½ ±", "a–b “c”"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_symbols_in_a_short_file_keep_their_spelling(name, encoding):
    Path("log.csv").write_text(f"z_{name},y_{name}\n1,2\n", encoding)
    log = fs.read_log("log.csv")
    assert log.arms == (name,) and bool(log.notes) == (encoding == "cp1252")


def test_a_table_in_markdown():
    header, *rows = ("| " + line.replace(",", " | ") + " |" for line in LOG.splitlines())
    piped = "\n".join([header, "| --- " * 4 + "|", *rows])
    for text in (f"Here it is:\n```csv\n{LOG}```\nThat is all, I think.\n", piped):
        Path("log.md").write_text(text)
        assert same(fs.read_log("log.md"), fs.read_log(EXAMPLES / "log.csv"))


@pytest.mark.parametrize("convert", [pl.from_pandas, lambda x: pl.from_pandas(x).lazy(), pa.table])
def test_other_frames_are_logs_and_counts(convert):
    log, counts = (pd.read_csv(EXAMPLES / name) for name in ("log.csv", "counts.csv"))
    assert same(fs.read_log(convert(log)), fs.read_log(log))
    pd.testing.assert_frame_equal(fs.read_counts(convert(counts)), fs.read_counts(counts))


def test_xarrays_are_logs_and_counts():
    log, counts = pd.read_csv(EXAMPLES / "log.csv"), fs.read_counts(EXAMPLES / "counts.csv")
    found = fs.fit_log(log.set_index(["round", "arm"]).to_xarray())
    np.testing.assert_allclose(found.influence, fs.fit_log(log).influence)
    pd.testing.assert_frame_equal(fs.read_counts(counts.to_xarray().to_dataarray().T), counts)


def test_replay_says_when_it_is_worse_than_a_guess(cli, monkeypatch):
    monkeypatch.setattr(fs.plots, "save", lambda figure, path: None)
    warned = cli("replay", INPUTS / "worse-than-zero.csv").stderr
    assert (
        "Warning: The graph predicts no better than a naive guess" in warned
        and "0 gives 4" in warned
    )


def test_a_rate_among_counts():
    counts = fs.read_counts(EXAMPLES / "counts.csv")
    mixed = counts.assign(incidence=np.random.default_rng(0).random(len(counts)))
    with pytest.raises(fs.InputError, match="'incidence' has fractions"):
        fs.replay(mixed)


def test_only_json_reaches_standard_output():
    Path("loud.py").write_text(
        "import os, fastsemucb as fs\n"
        "def make(n, s, seed):\n    print('hello'); os.write(1, b'there')\n"
        "    return fs.RandomPolicy(n, s)\n"
    )
    for words in (
        ["fit", INPUTS / "trailing-bytes.xls"],
        ["sim", "--T", "5", "--policy", "loud.py:make"],
    ):
        done = subprocess.run(
            [sys.executable, "-m", "fastsemucb_cli", *words, "--json"], capture_output=True
        )
        assert "notes" in json.loads(done.stdout)
    assert b"hello" in done.stderr and b"there" in done.stderr

"""Tables of counts, in the shapes in which they are published."""

import gzip
import json
import re
import shlex
import sys
import warnings
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from pandas.testing import assert_frame_equal

import fastsemucb as fs
from fastsemucb._tables import decoding
from fastsemucb_cli.main import main
from worlds import EXAMPLES, TESTS

pytestmark = pytest.mark.filterwarnings("ignore:The graph predicts no better")
INPUTS = TESTS / "inputs"
DAILY = pd.read_csv(INPUTS / "second-date-column.csv", index_col="date", parse_dates=True)[
    ["East", "North", "South"]
].astype(float)
QUICK = ("--lam", 1, "--out", "out", "--force", "--json", "--format", "svg")


def assert_counts(frame, expected=DAILY):
    assert_frame_equal(frame, expected, check_index_type=False, check_freq=False, check_names=False)


def replayed(cli, path, *flags, draws=False):
    """Return the result with its notes on the table. Figures are built, but drawn only if asked."""
    with pytest.MonkeyPatch.context() as patch:
        if not draws:
            patch.setattr(fs.plots, "save", lambda figure, path: None)
        result = cli("replay", path, *QUICK, *flags)
    found, kept = json.loads(result.stdout), Path("out/notes.txt")
    printed = re.findall("^(?:Note|Warning): (.*)", result.stderr, re.MULTILINE)
    assert found["notes"] == printed == (kept.read_text().splitlines() if kept.exists() else [])
    return found | {"notes": " ".join(x for x in printed if "naive guess" not in x)}


def plain_choice(counts=DAILY, *windows, **options):
    return list(fs.replay(counts, *windows, lam=1, **options).selected)


def test_cumulative_counts_with_a_correction(cli):
    path = INPUTS / "cumulative-one-correction.csv"
    assert "--no-cumulative" in cli("replay", path, code=2).stderr
    as_they_are = replayed(cli, path, "--no-cumulative", "--smooth", 1)
    assert not as_they_are["notes"]
    assert pd.read_csv("out/cases.csv")["cases"].max() == fs.read_counts(path).max(axis=None)
    with pytest.raises(fs.InputError, match="running totals"):
        fs.replay(DAILY.cumsum())
    assert_counts(
        fs.read_counts(path, cumulative=True), fs.read_counts(path.with_suffix(".daily.csv"))
    )
    result = replayed(cli, path, "--cumulative")
    assert (result["selected"], result["negatives"], result["notes"]) == (
        plain_choice(DAILY[1:]),
        1,
        "",
    )
    assert "Check --cumulative" in fs.read_counts(DAILY, cumulative=True).attrs["doubts"][0]


def test_a_running_total_catches_up_after_a_gap():
    totals = DAILY.cumsum().drop(DAILY.index[5])
    found = fs.read_counts(totals, cumulative=True)
    assert found.iloc[4].tolist() == DAILY.iloc[5:7].sum().tolist()
    totals.iloc[8, 0] = np.nan
    found = fs.read_counts(totals, cumulative=True)
    assert np.isnan(found.iloc[7, 0]) and found["East"].sum() == DAILY["East"][1:].sum()


def test_a_total_that_is_a_little_off(cli):
    assert "--exclude Total" in cli("replay", INPUTS / "total-off-by-one.csv", code=2).stderr
    assert "Total" in replayed(cli, INPUTS / "total-off-by-one.csv", "--only", "*")["frequency"]
    with pytest.raises(fs.InputError, match="say so with --only Total"):
        fs.replay(fs.read_counts(INPUTS / "total-off-by-one.csv", only=["T*", "East"]))
    named = fs.read_counts(INPUTS / "total-off-by-one.csv", only=["Total", "East"])
    assert plain_choice(named) == ["Total"]
    assert plain_choice(DAILY.add_prefix("total ")) == [f"total {x}" for x in plain_choice()]
    result = replayed(cli, INPUTS / "total-off-by-one.csv", "--exclude", "tot*")
    assert (result["selected"], result["notes"]) == (plain_choice(), "")


def test_subtotals_averages_and_identifiers_are_noticed():
    rng, days = np.random.default_rng(0), pd.date_range("2024-01-01", periods=90)
    units = pd.DataFrame(rng.poisson(rng.uniform(50, 500, 5), (90, 5)), days, list("abcde"))
    assert len(plain_choice(fs.read_counts(units))) == 2
    odd = {"city": units[["a", "b", "c"]].sum(axis=1) + 1, "row": range(90), "zone_id": 7}
    odd |= {"a7": units["a"].rolling(7).mean().round(), "so far": units["e"].cumsum()}
    with pytest.raises(fs.InputError) as refusal:
        fs.replay(fs.read_counts(units.assign(**odd, week=days.isocalendar().week)))
    advice = re.search(r"with (--exclude.*)\. If", str(refusal.value))[1]
    assert set(shlex.split(advice)[1::2]) == set(odd)


@pytest.mark.parametrize(
    ("name", "note"),
    [
        ("second-date-column", "'YYYYMMDD' holds dates"),
        ("day-beside-date", "not used: day"),
        ("dates-as-columns", ""),
    ],
)
def test_where_the_dates_are(cli, name, note):
    assert_counts(fs.read_counts(INPUTS / f"{name}.csv"))
    result = replayed(cli, INPUTS / f"{name}.csv")
    assert result["selected"] == plain_choice() != ["North"] and note in result["notes"]


def test_split_dates_a_footer_and_summed_rows():
    days = DAILY.index
    DAILY.assign(Year=days.year, Month=days.month_name(), Day=days.day).to_csv("t.csv", index=False)
    assert_counts(fs.read_counts("t.csv"))
    Path("t.csv").write_text(DAILY.to_csv() + "Total,1,2,3\nSource: a survey\n")
    assert_counts(fs.read_counts("t.csv"))
    across = pd.concat([DAILY.T - 1, DAILY.T * 0 + 1]).rename_axis("Country").reset_index()
    across.insert(0, "Province", ["", "x", "", "y", "", "z"])
    across.insert(2, "Lat", 1.5)
    across.to_csv("t.csv", index=False)
    with pytest.raises(fs.InputError, match="--sum-rows"):
        fs.read_counts("t.csv")
    assert_counts(fs.read_counts("t.csv", sum_rows=True))


def test_only_cells_that_are_used_can_be_errors(cli):
    windows = ("--smooth", 1, "--calibration", "2024-03-03", "2024-03-06")
    expected = plain_choice(DAILY, windows[3:], smooth=1)
    assert replayed(cli, INPUTS / "blank-outside-window.csv", *windows)["selected"] == expected
    long = DAILY.rename_axis(columns="region").stack().rename("cases").reset_index().astype(str)
    for bad in (
        long.assign(cases=long["cases"].mask(long.index == 1, "<5")),
        long.iloc[[1, *range(45)]],
    ):
        bad.to_csv("t.csv", index=False)
        assert replayed(cli, "t.csv", *windows)["selected"] == expected
        assert set(replayed(cli, "t.csv", "--only=East", "--only=S*")["frequency"]) == {
            "East",
            "South",
        }
        assert ", row " in cli("replay", "t.csv", "--missing", "zero", code=2).stderr
    assert "matches no unit" in cli("replay", "t.csv", "--exclude", "West", code=2).stderr


def test_a_late_unit(cli):
    path = INPUTS / "late-unit.csv"
    assert "--missing zero" in cli("replay", path, code=2).stderr
    assert set(replayed(cli, path, "--missing", "drop")["frequency"]) == {"East", "South"}
    assert "7 missing" in replayed(cli, path, "--missing", "zero", "--smooth", 1)["notes"]
    north = pd.read_csv("out/cases.csv").query("unit == 'North'")["cases"].tolist()
    assert north == [0, 0, *DAILY["North"][7:]]


@pytest.mark.parametrize(
    ("dates", "step"),
    [
        (None, "week"),
        (pd.date_range("2024-01-01", periods=15, freq="7D").strftime("%G-W%V"), "week"),
        (
            pd.Timestamp("2024-01-01")
            + pd.to_timedelta(7 * np.arange(15) + (np.arange(15) == 9), "D"),
            "week",
        ),
        (pd.date_range("2024-01-01", periods=15, freq="ME"), "month"),
        (pd.period_range("2024-01", periods=15, freq="M"), "month"),
        (pd.date_range("2024-01-01", periods=15, freq="MS").strftime("%b %Y"), "month"),
    ],
)
def test_a_round_is_the_step_of_the_table(dates, step):
    counts = fs.read_counts(INPUTS / "weekly.csv" if dates is None else DAILY.set_axis(dates))
    result, daily = fs.replay(counts, lam=1), fs.replay(DAILY, lam=1, smooth=1)
    assert (
        result.step == step and result.tables["error"]["date"].tolist() == counts.index[5:].tolist()
    )
    assert_frame_equal(result.tables["edges"], daily.tables["edges"])
    with pytest.raises(fs.InputError, match="So are 2 more"):
        fs.replay(counts.drop(counts.index[7]))


def test_names_get_a_font_or_one_note(cli):
    result = replayed(cli, INPUTS / "hangul-names.csv", draws=True)
    assert set(result["frequency"]) == {"북부", "동부", "남부"} and "Glyph" not in result["notes"]
    # None of the fonts has cuneiform.
    figure = fs.plots.replay(fs.replay(DAILY.add_prefix("𒀀𒀁"), lam=1))["selections"]
    with pytest.warns(UserWarning, match="No font in use") as caught:
        fs.plots.save(figure, "figure.png")
    assert len({str(x.message) for x in caught}) == 1 >= result["notes"].count("No font in use")
    # Of Matplotlib's own fonts, only STIX has this letter, in both weights.
    figure = fs.plots.replay(fs.replay(DAILY.add_prefix("𝐚"), lam=1))["selections"]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        fs.plots.save(figure, "figure.png")
    assert "STIXGeneral" in figure.axes[0].get_yticklabels()[0].get_fontfamily()


WRITERS = {
    "t.csv.gz": lambda frame, path: frame.to_csv(path, index=False),
    "t.xlsx": lambda frame, path: frame.to_excel(path, index=False, startrow=2),
    "t.parquet": lambda frame, path: frame.to_parquet(path),
}


@pytest.mark.parametrize("path", WRITERS)
def test_packed_and_typed_files(path, monkeypatch):
    WRITERS[path](DAILY.reset_index(), path)
    assert_counts(fs.read_counts(path))
    log = fs.read_log(EXAMPLES / "log.csv")
    WRITERS[path](log.to_frame(), path)
    assert_frame_equal(fs.read_log(path).to_frame(), log.to_frame(), rtol=1e-15)
    Path("cut").write_bytes(Path(path).read_bytes()[:-40])
    with pytest.raises(fs.InputError, match=r"damaged|cannot be read"):
        fs.read_log("cut")
    WRITERS[path](pd.DataFrame({"round": ["x" * 1000] * 500}), path)
    monkeypatch.setattr(decoding, "MAX_BYTES", 100_000)
    with pytest.raises(fs.InputError, match="unpacks to more"):
        fs.read_log(path)


def test_sheets_and_missing_extras(monkeypatch):
    with pd.ExcelWriter("t.xlsx") as book:
        (2 * DAILY).to_excel(book, sheet_name="deaths")
        DAILY.to_excel(book, sheet_name="cases")
    assert "'deaths' was read" in fs.read_counts("t.xlsx").attrs["notes"][0]
    assert_counts(fs.read_counts("t.xlsx", sheet="cases"))
    assert_counts(fs.read_counts(INPUTS / "daily.xls"))
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(fs.InputError, match="excel extra"):
        fs.read_counts("t.xlsx")


def test_other_binary_files_are_refused():
    with zipfile.ZipFile("t.zip", "w") as archive:
        archive.writestr("t.csv", DAILY.to_csv())
    DAILY.to_pickle("t.pkl")
    DAILY.to_csv("t.bz2")
    DAILY.to_stata("t.dta", version=118)
    Path("t.gz").write_bytes(gzip.compress(Path("t.pkl").read_bytes()))
    for suffix in ("zip", "pkl", "bz2", "dta", "gz"):
        with pytest.raises(fs.InputError, match="save it as CSV"):
            fs.read_counts(f"t.{suffix}")


def follow_advice(path):
    """Run `replay`, adding the flags that it suggests until it has no more to suggest."""
    flags = []
    while True:
        result = CliRunner().invoke(main, ["replay", str(path), *map(str, QUICK), *flags])
        advice = re.findall(r"--cumulative|--exclude \w+", result.stderr)
        advice = advice or re.findall(r"--missing \w+", result.stderr)[:1]
        if not advice:
            assert result.exit_code == 0, result.stderr
            return flags
        assert len(flags) < 9
        flags += " ".join(advice).split()


@pytest.mark.parametrize("name", ["ecdc", "flusight", "za-confirmed"])
def test_public_tables_run_on_their_own_advice_and_agree_with_pandas(data, name, request):
    # The figures are rendered for the table that has most units.
    if name != "ecdc":
        request.getfixturevalue("unsaved_figures")
    flags, raw = (
        follow_advice(path := data("tables") / f"{name}.csv"),
        pd.read_csv(path, dtype={"location": str}),
    )
    if name == "ecdc":
        assert flags == ["--missing", "drop"]
        raw["date"] = pd.to_datetime(raw["dateRep"], dayfirst=True)
        counts = raw.pivot(index="date", columns="countriesAndTerritories", values="cases").dropna(
            axis=1
        )
    elif name == "flusight":
        assert flags == ["--exclude", "US", "--missing", "zero"]
        raw["date"] = pd.to_datetime(raw["date"])
        counts = (
            raw.pivot(index="date", columns="location", values="value").drop(columns="US").fillna(0)
        )
    else:
        assert flags == ["--cumulative", "--exclude", "total", "--missing", "zero"]
        totals = raw.set_index(pd.to_datetime(raw["date"], dayfirst=True)).loc[:, "EC":"UNKNOWN"]
        counts = totals.asfreq("D").ffill().diff()[totals.index[1] :]
    expected = (
        counts.clip(lower=0).rolling(1 if name == "flusight" else 7).mean()[len(counts) // 3 :]
    )
    cases = pd.read_csv("out/cases.csv", parse_dates=["date"], dtype={"unit": str})
    found = cases.pivot(index="date", columns="unit", values="cases")
    assert_counts(found, expected[found.columns])
    assert found.shape == expected.shape


def test_counts_are_not_taken_for_the_names_of_units():
    with pytest.raises(fs.InputError, match="--unit-column"):
        fs.read_counts(pd.read_csv(INPUTS / "late-unit.csv").drop(columns="region"))


def test_a_date_written_as_a_number_and_a_misspelled_unit():
    numbers = DAILY.index.strftime("%Y%m%d").astype(int).map("{:,}".format)
    assert_counts(fs.read_counts(DAILY.assign(stamp=numbers)))
    with pytest.raises(fs.InputError, match="'East' may be another spelling of 'EAST'"):
        fs.replay(fs.read_counts(DAILY.assign(EAST=1)))

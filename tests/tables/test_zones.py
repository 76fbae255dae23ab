"""Rounds are put in the order of time across a change of clocks."""

from pathlib import Path

import pandas as pd
import pytest

import fastsemucb as fs
from worlds import TESTS


def log_of(labels, order):
    return fs.read_log(pd.DataFrame({"round": labels, "z_a": 1, "y_a": range(4)}).iloc[order])


def autumn(summer, winter, day="2024-10-27 "):
    clocks = (f"01:30{summer}", f"02:40{summer}", f"02:10{winter}", f"03:30{winter}")
    return [day + clock for clock in clocks]


@pytest.mark.parametrize(("mark", "encoding"), [(",", "utf-8"), (";", "utf-16"), ("\t", "cp1252")])
def test_the_file(mark, encoding):
    text = (TESTS / "inputs/clock-change.csv").read_text().replace(",", mark)
    Path("log.csv").write_text(text, encoding, newline="\r\n")
    assert fs.read_log("log.csv").y[:, 0].tolist() == [1, 2, 3, 4]


@pytest.mark.parametrize("day", ["2024-10-27 ", "2024-10-27T", "Sun Oct 27 2024 ", ""])
@pytest.mark.parametrize(
    "zones",
    [
        (" UTC+02:00", " UTC+01:00"),
        (" GMT+0200", " GMT+0100"),
        (" UTC-4", " UTC-5"),
        (" (UTC−04:00)", " (UTC−05:00)"),
        (" GMT+1", " GMT"),
        (":00 GMT+0200 (Central European Summer Time)", ":00 GMT+0100 (Central European Time)"),
        (":00.5+01:00", ":00.5Z"),
        ("+02:00[Europe/Paris]", "+01:00[Europe/Paris]"),
        (" +0200 CEST", " +0100 CET"),
        (" EDT", " EST"),
        (" AM CDT", " AM CST"),
        (" CEST", " CET"),
        (" BST", " GMT"),
        (" AEDT", " AEST"),
    ],
)
def test_shuffled_rounds_are_sorted_by_time(zones, day):
    assert log_of(autumn(*zones, day), [2, 0, 3, 1]).y[:, 0].tolist() == [0, 1, 2, 3]


@pytest.mark.parametrize("zones", [(" XDT", " XST"), (" IST", " GMT")])
def test_a_zone_in_doubt_keeps_the_order_and_says_so(zones):
    log = log_of(autumn(*zones), [0, 1, 2, 3])
    assert log.y[:, 0].tolist() == [0, 1, 2, 3] and zones[0] in " ".join(log.notes)


@pytest.mark.parametrize("zone", ["", " XST"])
def test_one_zone_needs_no_offset(zone):
    labels = [f"2024-10-27 {x}{zone}" for x in ("12:30 AM", "9:00 am", "12:30 PM", "1:00pm")]
    log = log_of(labels, [2, 0, 3, 1])
    assert log.y[:, 0].tolist() == [0, 1, 2, 3] and not log.notes


@pytest.mark.parametrize(
    "labels",
    [
        [f"20241027T{x}" for x in ("013000+0200", "024000+0200", "021000+0100", "033000+0100")],
        [f"2024-10-27T{x}:00" for x in ("01+02", "02+02", "02+01", "03+01")],
        [f"2024-11-03 {x}" for x in ("12 AM EDT", "1 AM EDT", "1 AM EST", "1 PM EST")],
        ["day -10", "day -3", "day -2", "day -1"],
    ],
)
def test_other_spellings(labels):
    assert log_of(labels, [2, 0, 3, 1]).rounds == tuple(labels)


@pytest.mark.parametrize(
    ("labels", "cause"),
    [
        (autumn("", ""), "the clocks went back"),
        (autumn(" ET", " ET"), "the clocks went back"),
        (["51", "52", "1", "2"], "the count starts again"),
        (["week 51", "week 52", "week 2", "week 3"], "the count starts again"),
        (["round 3", "round 4", "round 1", "round 2"], "the count starts again"),
    ],
)
def test_a_step_back_that_may_be_right_is_refused(labels, cause):
    with pytest.raises(fs.InputError, match=f"row 3, .*{labels[2]!r} follows .*{cause}"):
        log_of(labels, [0, 1, 2, 3])


@pytest.mark.parametrize(
    "labels",
    [["1", "2", "3", "4"], [f"2024-10-27 14:{x}0" for x in "1234"], autumn(" EDT", " EST")],
)
def test_a_round_out_of_place_is_sorted_and_noted(labels):
    log = log_of(labels, [0, 2, 1, 3])
    assert log.rounds == tuple(labels) and f"{labels[1]!r} comes before" in log.notes[0]


def test_day_and_month_must_be_clear_only_where_they_change_the_order():
    with pytest.raises(fs.InputError, match=r"row 2, .*2024-01-02 or 2024-02-01.*like 2020-08-31"):
        log_of(["01/01/2024", "01/02/2024", "02/01/2024", "02/02/2024"], [0, 1, 2, 3])
    for labels in (
        ["01/02/2024", "02/02/2024", "03/02/2024", "04/02/2024"],
        ["30/01/24", "31/01/24", "01/02/24", "02/02/24"],
        ["01-Nov-23", "01-Dec-23", "01-Jan-24", "01-Feb-24"],
    ):
        assert log_of(labels, [2, 0, 3, 1]).rounds == tuple(labels)

import json
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fastsemucb as fs
from fastsemucb._tables.decoding import MAX_BYTES
from worlds import EXAMPLES, random_graph, random_plays

NAMES = ["NA", "007", "Zürich", "=1+1", "$x^$", "a, b"]
RNG = np.random.default_rng(0)
PLACES = RNG.permutation(6)
GRAPH = random_graph(RNG, 6, 0.5)[np.ix_(PLACES, PLACES)]
Y, Z = random_plays(RNG, GRAPH, 40, 2)


def long_log():
    rows = [[t + 1, NAMES[k], Z[t, k] or "", Y[t, k]] for t in range(40) for k in range(6)]
    return [["round", "arm", "z", "y"], *rows]


def wide_log():
    header = [f"{kind}_{name}" for kind in "yz" for name in NAMES]
    return [header, *([*y, *(z or "" for z in own)] for y, own in zip(Y, Z, strict=True))]


def write(rows, delimiter=",", decimal=".", encoding="utf-8", newline="\n", edit=lambda rows: rows):
    def text(cell):
        cell = repr(float(cell)).replace(".", decimal) if isinstance(cell, float) else str(cell)
        return f'"{cell}"' if delimiter in cell else cell

    lines = (delimiter.join(map(text, row)) + newline for row in edit(rows))
    Path("table.csv").write_bytes("".join(lines).encode(encoding))
    return "table.csv"


def loud(header):
    return [
        f" {cell[:2].upper()}{cell[2:]} " if "_" in cell else f" {cell.upper()} " for cell in header
    ]


FORMS = {
    "plain": {},
    "bom": {"encoding": "utf-8-sig"},
    "utf-16": {"encoding": "utf-16", "delimiter": "\t", "newline": "\r\n"},
    "utf-16 without a mark": {"encoding": "utf-16-be"},
    "windows": {"encoding": "cp1252", "delimiter": ";", "decimal": ",", "newline": "\r\n"},
    "quoted decimal commas": {"decimal": ","},
    "tab and decimal comma": {"delimiter": "\t", "decimal": ","},
    "title": {"edit": lambda rows: [["Trial 3", "spring"], [], *rows]},
    "padded title": {"delimiter": ";", "edit": lambda rows: [["Trial, 2024", "", "", ""], *rows]},
    "blank rows": {"edit": lambda rows: [*rows[:9], [], ["", "", ""], *rows[9:], []]},
    "repeated header": {"edit": lambda rows: [*rows[:9], rows[0], *rows[9:]]},
    "empty last columns": {"edit": lambda rows: [[*row, "", ""] for row in rows]},
    "shuffled": {
        "edit": lambda rows: [
            rows[0],
            *(rows[1:][k] for k in np.random.default_rng(1).permutation(len(rows) - 1)),
        ]
    },
}


@pytest.mark.parametrize("layout", [long_log, wide_log])
@pytest.mark.parametrize(
    "form",
    [*FORMS.values(), {"edit": lambda rows: [loud(rows[0]), *rows[1:]]}],
    ids=[*FORMS, "header case"],
)
def test_fit_recovers_the_graph_from_every_form(cli, layout, form):
    result = json.loads(cli("fit", write(layout(), **form), "--lam", 0, "--json").stdout)
    assert result["arms"] == ["007", "$x^$", "=1+1", "a, b", "NA", "Zürich"]
    places = [NAMES.index(name) for name in result["arms"]]
    np.testing.assert_allclose(result["adjacency"], GRAPH[np.ix_(places, places)], atol=1e-10)
    assert len(result["recommended"]) == 2 and result["problems"] == result["unidentified"] == []


def test_fit_writes_names_as_text_and_a_policy_that_continues(cli):
    outputs = ("--edges", "edges.csv", "--figure", "graph.svg", "--save-policy", "policy.h5")
    result = json.loads(
        cli("fit", write(long_log()), "--structure", "dag", "--json", *outputs).stdout
    )
    assert (
        "'=1+1" in Path("edges.csv").read_text()
        and "<!-- $x^$ -->" in Path("graph.svg").read_text()
    )
    policy = fs.SemUCB.load("policy.h5")
    assert [result["arms"][arm] for arm in policy.select()] == result["recommended"]
    cli("sim", "--graph", "edges.csv", "--T", 10, "--out", "run.h5")
    run = fs.load_run("run.h5")
    assert list(run.config["names"]) == result["arms"]
    assert np.array_equal(run.adjacency, result["adjacency"])


def as_log(y, z):
    return fs.Log(tuple("abcdef"), y, z, z != 0)


def test_fit_names_arms_that_the_log_cannot_identify():
    z = Z.copy()
    z[:, 0], z[:, 2] = 0, z[:, 1] / 2
    result = fs.fit_log(as_log(z @ np.linalg.inv(np.eye(6) - GRAPH).T, z))
    assert result.unidentified == ("a", "b", "c")


def test_fit_says_when_the_model_is_wrong_but_not_when_it_is_only_noisy():
    rng = np.random.default_rng(0)
    assert (
        fs.fit_log(as_log(*random_plays(rng, GRAPH, 400, 2, 0.05)), structure="dag").problems == ()
    )
    negative = as_log(*random_plays(rng, -GRAPH, 400, 2))
    assert "fits badly" in fs.fit_log(negative, signed=False).problems[0]
    assert "fits badly" in fs.fit_log(as_log(rng.standard_normal(Y.shape), Z)).problems[0]


def test_upper_follows_the_order_in_the_file():
    rows = [["z_b", "z_a", "y_b", "y_a"], [1.0, "", 1.0, 0.0], ["", 1.0, 0.5, 1.0]]
    result = fs.fit_log(write(rows), lam=0, structure="upper")
    assert result.edges.to_numpy().tolist() == [["a", "b", 0.5]]


def changed(row, column, value):
    def edit(rows):
        rows[row - 1][column] = value
        return rows

    return edit


@pytest.mark.parametrize(
    ("edit", "words"),
    [
        (changed(5, 3, "high"), ["row 5, column 'y'", "'high' is not a number"]),
        (changed(2, 3, "high"), ["row 2, column 'y'", "'high' is not a number"]),
        (changed(5, 3, ""), ["row 5, column 'y'", "missing"]),
        (changed(5, 3, "inf"), ["row 5", "not a number"]),
        (changed(5, 3, "0,5"), ["row 5", "--decimal"]),
        (changed(5, 1, ""), ["row 5, column 'arm'", "empty"]),
        (changed(1, 2, "reward"), ["no column 'z'"]),
        (lambda rows: [*rows, rows[3]], ["row 242", "row 4", "repeated"]),
        (lambda rows: rows[:8] + rows[9:], ["round 2 is missing", "'007'"]),
        (lambda rows: [*rows[:5], [*rows[5], 1], *rows[6:]], ["row 6 has 5 cells"]),
        (changed(240, 1, '"open'), ["row 240", "quotation"]),
        (lambda rows: rows[:1], ["no rows"]),
        (lambda rows: [], ["is empty"]),
    ],
)
def test_broken_logs_name_the_place(cli, edit, words):
    message = cli("fit", write(long_log(), edit=edit), code=2).stderr
    assert [word for word in words if word not in message] == []


def test_a_file_past_the_limit_is_refused_unread():
    Path("huge.csv").touch()
    os.truncate("huge.csv", MAX_BYTES + 1)
    with pytest.raises(fs.InputError, match="512 MiB"):
        fs.read_log("huge.csv")


DAYS = pd.date_range("2024-01-28", periods=20, name="date")
COUNTS = pd.DataFrame(RNG.integers(0, 99, (20, 6)) + 0.5, DAYS, NAMES)


def long_counts(spelling="%Y-%m-%d"):
    rows = [[day.strftime(spelling), name, x] for (day, name), x in COUNTS.stack().items()]
    return [["Date", "Region", "New cases"], *rows]


def wide_counts():
    return [["day", *NAMES], *([f"{day:%Y-%m-%d}", *row] for day, row in COUNTS.iterrows())]


def assert_counts(frame):
    assert frame.index.tolist() == DAYS.tolist() and np.array_equal(frame[NAMES], COUNTS)


@pytest.mark.parametrize("layout", [long_counts, wide_counts])
@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_counts_in_every_form(layout, form):
    assert_counts(fs.read_counts(write(layout(), **form)))


@pytest.mark.parametrize(
    "spelling",
    [
        "%d/%m/%Y",
        "%m/%d/%Y",
        "%d.%m.%Y",
        "%m/%d/%y",
        "%d.%m.%y",
        "%Y/%m/%d",
        "%Y%m%d",
        "%d-%b-%y",
        "%y-%b-%d",
        "%a %Y-%m-%d",
        "%A %m/%d/%Y",
        "%B %d, %Y",
        "%a, %d %b %Y",
        "%Y-%m-%dT18:00:00+01:00",
        "%m/%d/%Y 6:00 PM",
    ],
)
def test_date_spellings(spelling):
    assert_counts(fs.read_counts(write(long_counts(spelling))))


def test_ambiguity_is_refused_until_an_option_settles_it():
    rows = [["date", "a"], ["01/02/2024", "1.234"], ["02/02/2024", "7"]]
    with pytest.raises(fs.InputError, match=r"row 2, column 'date'.*--date-order dmy"):
        fs.read_counts(write(rows, ";"))
    with pytest.raises(fs.InputError, match=r"row 2, column 'a'.*--decimal"):
        fs.read_counts("table.csv", date_order="dmy")
    frame = fs.read_counts("table.csv", date_order="mdy", decimal=",")
    assert frame["a"].to_dict() == {pd.Timestamp("2024-01-02"): 1234, pd.Timestamp("2024-02-02"): 7}


@pytest.mark.parametrize("header", [["Date", "Region", "New cases"], ["Tag", "Kreis", "Fälle"]])
def test_a_bad_first_row_is_not_taken_for_the_header(header):
    rows = [header, *changed(2, 2, "about 5")(long_counts())[1:]]
    with pytest.raises(fs.InputError, match=r"row 2, .*'about 5' is not a number"):
        fs.read_counts(write(rows))


def test_a_column_of_remarks_in_a_wide_table_is_reported():
    frame = fs.read_counts(write([[*row, "Remarks"] for row in wide_counts()]))
    assert_counts(frame)
    assert frame.attrs["notes"] == ["Columns not used: Remarks."]


def test_what_is_passed_over_is_reported():
    rows = [["Report"], *([*row, "x"] for row in long_counts()), [*long_counts()[0], "x"]]
    notes = " ".join(fs.read_counts(write(rows)).attrs["notes"])
    assert (
        "Row 1 is above the header" in notes
        and "repeated in 1 row" in notes
        and "not used: x" in notes
    )


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("0,0.5,0\n0,0,0.25\n0,0,0\n", None),
        ("0.0e+00 5.0e-01 0\n0 0 0.25\n0 0 0\n", None),
        ("cause,a,b,c\na,0,0,0\nb,0.5,0,0\nc,0,0.25,0\n", ("a", "b", "c")),
        ("0;0,5;0\n0;0;0,25\n0;0;0\n", None),
        ("a,b,c\n0,0.5,0\n0,0,0.25\n0,0,0\n", ("a", "b", "c")),
        (",a,b,c\nc,0,0,0\na,0,0.5,0\nb,0,0,0.25\n", ("a", "b", "c")),
        (",0,1,2\n0,0,0.5,0\n1,0,0,0.25\n2,0,0,0\n", ("0", "1", "2")),
        ("Source,Target,Weight\nc,b,0.25\nb,a,0.5\n", ("a", "b", "c")),
    ],
)
def test_graph_files(cli, text, names):
    Path("graph.csv").write_text(text)
    cli("sim", "--graph", "graph.csv", "--means", "0.1,0.2,0.3", "--T", 5, "--out", "run.h5")
    run = fs.load_run("run.h5")
    assert run.adjacency.tolist() == [[0, 0.5, 0], [0, 0, 0.25], [0, 0, 0]]
    assert run.means.tolist() == [0.1, 0.2, 0.3] and run.config["names"] == names


@pytest.mark.parametrize(
    "text",
    [
        "0.1\n0.2\n0.3",
        "mean\n0.1\n0.2\n0.3",
        "0.1,0.2,0.3",
        "c,b,a\n0.3,0.2,0.1",
        "arm;mean\nc;0,3\na;0,1\nb;0,2",
    ],
)
def test_means_files(cli, text):
    Path("graph.csv").write_text("cause,effect,weight\na,b,1\nb,c,1")
    Path("means.csv").write_text(text)
    cli("sim", "--graph", "graph.csv", "--means", "means.csv", "--T", 5, "--out", "run.h5")
    assert fs.load_run("run.h5").means.tolist() == [0.1, 0.2, 0.3]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("cause,effect,weight\na,b,1\nb,a,1", "cycle: a -> b -> a"),
        ("cause,effect,weight\na,b,1\na,b,2", "row 3"),
        ("cause,effect,weight\na,b,NaN\nb,c,1", "row 2, column 'weight'"),
        ("0,0.5,0\n0,x,\n0,0,0", "row 2, column 2"),
        ("0,x,0\n0,0,1\n0,0,0", "row 1, column 2"),
        ("0,0.5\n0,0\n0,0", "square"),
        ("0,0.5,0\n0,0,0", "square"),
        ("0,0.5\n0,x", "row 2, column 2"),
    ],
)
def test_broken_graph_files(cli, text, message):
    Path("graph.csv").write_text(text)
    assert message in cli("sim", "--graph", "graph.csv", code=2).stderr


def test_npy_files_load_without_running_code(cli):
    np.save("graph.npy", GRAPH)
    cli("sim", "--graph", "graph.npy", "--T", 5, "--out", "run.h5")
    assert np.array_equal(fs.load_run("run.h5").adjacency, GRAPH)
    np.save("graph.npy", np.array([[print]], object))
    assert "not a .npy array of numbers" in cli("sim", "--graph", "graph.npy", code=2).stderr


def test_the_example_tables_agree(cli):
    edges = fs.fit_log(EXAMPLES / "log.csv", lam=0).edges.head(5).set_index(["cause", "effect"])
    truth = pd.read_csv(EXAMPLES / "edges.csv", index_col=["cause", "effect"])
    np.testing.assert_allclose(edges.loc[truth.index], truth, atol=1e-6)
    words = ("--graph", EXAMPLES / "edges.csv", "--means", EXAMPLES / "means.csv", "--s", 2)
    assert "Airport, Harbour" in cli("sim", *words).stdout


@pytest.mark.parametrize(
    "text", ["O.2\n0.3\n0.4", "NA\n0.3", "a,0.2x\nb,0.3\nc,0.4", "0\n0.2\n0.7"]
)
def test_a_doubtful_first_mean_is_not_taken_for_a_header(cli, text):
    Path("means.csv").write_text(text)
    assert "row 1, column" in cli("sim", "--means", "means.csv", code=2).stderr


def test_a_name_in_the_data_does_not_make_its_row_the_header(cli):
    Path("means.csv").write_text("a,0.2\nb,0.3\nunit,0.4\nc,0.5")
    cli("sim", "--means", "means.csv", "--T", 5, "--out", "run.h5")
    assert fs.load_run("run.h5").config["names"] == ("a", "b", "unit", "c")
    rows = [[day, name.replace("NA", "Area"), x] for day, name, x in long_counts()[1:]]
    assert fs.read_counts(write([["when", "town", "n"], *rows])).notna().to_numpy().sum() == 120


@pytest.mark.parametrize("mark", "|;\t")
def test_another_delimiter_inside_names(mark):
    rows = [[t, f"mail{mark}{name}", *rest] for t, name, *rest in long_log()[1:]]
    assert f"mail{mark}NA" in fs.read_log(write([long_log()[0], *rows])).arms


def test_a_row_that_ends_early():
    Path("log.csv").write_text("round,y_a,y_b,z_a,z_b\n1,0.5,0.1,0.5,\n2,0.6,0.2,0.6\n")
    with pytest.raises(fs.InputError, match=r"row 3, column 'z_b'.*missing"):
        fs.read_log("log.csv")
    Path("log.csv").write_text("round,y_a,y_b,z_a,z_b\n1,0.5,0.1,0.5\n2,0.6,0.2,,0.2\n")
    assert "end early, from row 2" in fs.read_log("log.csv").notes[0]


def test_fit_names_common_mistakes(cli):
    log = pd.read_csv(EXAMPLES / "log.csv")
    log.assign(y=log["y"].mask(log.index == 40, 306.0)).to_csv("log.csv", index=False)
    assert "fits badly" in cli("fit", "log.csv").stderr
    log.fillna(0).to_csv("log.csv", index=False)
    assert "--no-zero-is-play" in cli("fit", "log.csv", code=2).stderr
    expected = cli("fit", EXAMPLES / "log.csv").stdout
    assert cli("fit", "log.csv", "--no-zero-is-play").stdout == expected


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (COUNTS.cumsum(), "running totals"),
        (COUNTS.assign(Total=COUNTS.sum(axis=1)), "'Total' is the sum"),
        (COUNTS.assign(beds=500), "'beds' hardly varies"),
    ],
)
def test_columns_that_are_no_daily_counts_are_refused(frame, message):
    frame.to_csv("counts.csv")
    with pytest.raises(fs.InputError, match=message):
        fs.replay(fs.read_counts("counts.csv"))


def test_a_year_beside_the_dates_is_left_out():
    (note,) = fs.read_counts(COUNTS.assign(year=2024)).attrs["notes"]
    assert "'year' hardly varies" in note

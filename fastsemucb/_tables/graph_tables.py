"""A graph in a table: an edge list or a matrix.

There is one rule. What the file makes plain is read, and a doubt names the flag that settles it.
"""

import itertools
import re

import numpy as np

from .._model.edges import Edges
from ..errors import InputError
from .decoding import check_size
from .edge_lists import edge_list
from .graph_source import MARK, WEIGHTS, GraphFile, Source
from .layout import among, find_delimiter, find_header, is_number, split_rows, without_markdown
from .numbers import parse_numbers
from .reader import Cells, Table, as_name, assemble, read_table

_ENDS = (
    *(("cause", "effect"), ("source", "target"), ("from", "to"), ("parent", "child")),
    *(("FromNodeId", "ToNodeId"), ("src", "dst"), ("node1", "node2"), ("regulator", "target")),
)
_CAUSES, _EFFECTS = zip(*_ENDS, strict=True)
_IS_CAUSE, _IS_EFFECT = among(*_CAUSES), among(*_EFFECTS)
_EXPECTED = among(*_CAUSES, *_EFFECTS, "weight")
_COLUMNS = (
    "Head the columns of an edge list with cause, effect and weight, or name them with "
    "--columns CAUSE,EFFECT[,WEIGHT], by header or by number from 1."
)
#: A spreadsheet may have quoted a whole comment. A quoted name beside others is a name.
_COMMENT = re.compile(r'^[ \t]*(?:[#%].*|"[#%][^"\n]*"[,;|\t"]*$)', re.MULTILINE)
_PREAMBLE = re.compile(rf'(?:(?:{_COMMENT.pattern}|[ \t,;|"]*)\n)*+', re.MULTILINE)
_MOVED_SIGN = re.compile(r'[ \t"]*(\w+)[ \t,;|"]+(#[ \t]*)(\w+)')
#: KONECT's first line gives a list's direction and its kind of weight.
_KONECT = re.compile(r"\W*%\W*a?sym\W+\w*(weighted|positive|signed|dynamic)\b")


def is_header(words: list[str]) -> bool:
    return any(map(_IS_CAUSE, words)) and any(map(_IS_EFFECT, words))


def _without_comments(source: Source, text: str) -> str:
    """Every line keeps its number. A comment that names the columns becomes the header."""
    start = len(preamble := next(_PREAMBLE.finditer(text))[0])
    # This is how SNAP and KONECT describe their files.
    if re.search(r"(?im)^\W*sym\b|\bundirected\b", preamble):
        source.undirected("the graph that its comment describes")
    if re.match(r"\W*bip\b", preamble):
        raise InputError(f"{source.path} is bipartite, and numbers both sides from 1. Rename one.")
    if re.match(r"# \S+\n[^#]", text) and re.search(r"(?m)^# \S+$", text[start:]):
        raise InputError(
            f"{source.path} may be in igraph's LGL format, whose lines with # name the causes. "
            "Write it as an edge list, or delete those lines."
        )
    # Swapping SNAP's columns takes the # of its header along, where it would start a comment.
    if (moved := _MOVED_SIGN.match(text, start)) and is_header([moved[1], moved[3]]):
        text = text[: moved.start(2)] + text[moved.end(2) :]
    lines = [line.lstrip("#% \t") for line in preamble.split("\n")]
    named = [line for line in lines if is_header(re.split(r"[\s,;|]+", line)[:2])]
    first = re.split(r'[\s,;|"]+', text[start : start + 2**12].partition("\n")[0].strip())
    # A sentence may start with "from" and "to" too.
    header = [x for x in named if len(re.findall(r"[^\s,;|]+", x)) <= len(first)][-1:]
    top = text[start : start + 2**12].split("\n")[:30]
    is_headed = any(is_header(re.split(r'[\s,;|"]+', x)) for x in top)

    def blanked(comment: re.Match[str]) -> str:
        # Under a header, as in our own tables, % starts no comment in a row of cells.
        if is_headed and comment.start() >= start and re.match(r"\s*%.*[,;|\t]", comment[0]):
            return comment[0]
        if comment.start() < start and (line := comment[0].lstrip("#% \t")) in header:
            return line
        if re.match(r"\s*[#%](\w|.*[,;|\t][^\s,;|])", comment[0]):
            name = re.escape(re.split(r"[,;|\t]", comment[0].strip())[0])
            if len(source.notes) < 30 and re.search(rf"(?m)^[^#%].*[,;|\t]{name}([,;|\t]|$)", text):
                raise InputError(f"{source.path}: is {comment[0]!r} a comment? Quote such a name.")
            source.notes.append("Rows that start with # or % were skipped. Quote such a name.")
        return ""

    return _COMMENT.sub(blanked, text)


def _is_counts(row: list[str]) -> bool:
    """Whether it could give the numbers of arms and of edges, as "6 8" and "6 6 8" do."""
    return len(row) in (2, 3) and row[0] == row[-2] and all(map(_is_count, row))


def _is_count(cell: str) -> bool:
    return cell.isdecimal() and len(cell) < 19


def _table(source: Source, data: bytes, text: str) -> Table:
    expected = among(*_CAUSES, *_EFFECTS, "weight", *(source.columns or ()))
    if not text:
        return read_table(source.path, _EXPECTED, source.encoding, source.decimal, data=data)
    text = _without_comments(source, without_markdown(text, source.notes))
    if " {" in text or "\t{" in text:
        # NetworkX writes each edge's attributes as a dictionary.
        text = re.sub(
            r"(?m)(?<=\s)\{'.*?(?<=')weight': (?:np\.\w+\()?([^,})]+).*\} *$", r"\1", text
        )
        text = re.sub(r"(?m)[ \t]\{('[^{}\n]*)?\}[ \t]*$", "", text)
    delimiter = find_delimiter(text, _EXPECTED)
    spaced = re.sub(r"[ \t]#[ \t].*", "", text)
    lines = [line.strip() for line in spaced[: 2**20].split("\n") if line.strip()]
    by_tabs, by_spaces = ({len(line.split(x)) for line in lines[:1000]} for x in ("\t", None))
    is_ragged = delimiter == "\t" and len(by_spaces) == 1 < len(by_tabs)
    if is_ragged or delimiter == " " or sum(delimiter in x for x in lines) < 0.4 * len(lines):
        text, delimiter = spaced.replace("\t", " "), " "
    elif delimiter == "\t":
        # Under a header a cell may be "Store # 1".
        is_headed = any(is_header(line.split("\t")) for line in lines[:30])
        text = re.sub(r"\t#[ \t].*", "", text) if is_headed else spaced

    def first_row(rows: list[list[str]]) -> tuple[int, bool]:
        for k, row in enumerate(rows[: 30 * (source.header is not False)]):
            is_named = sum(expected(x) and not x.isdigit() for x in row) > 1
            # What stands above a header is a title, and shares no name with the edges.
            if is_named and not {x for r in rows[:k] for x in r[:2]} & {
                *itertools.chain(*rows[k:])
            }:
                return k, True
        if _is_counts(rows[0]) and len(rows[0]) != len(rows[-1]) and source.header is not False:
            return 1, False
        return find_header(rows, among()), bool(source.header)

    rows = split_rows(text, delimiter)
    return assemble(source.path, rows, first_row, delimiter, source.decimal, source.notes)


def _named_columns(source: Source, table: Table) -> list[int] | None:
    """Return the columns of cause, effect and any weight, if the header names them."""
    for pair in (*_ENDS, *itertools.product(_CAUSES, _EFFECTS)) * (source.header is not False):
        cause, effect = (table.find(name) for name in pair)
        if cause is not None and effect is not None:
            weight = table.find(*(name for name in WEIGHTS if name not in pair))
            return [cause, effect] + ([] if weight is None else [weight])
    return None


def _given_columns(source: Source, table: Table) -> list[int]:
    width, given = len(table.header), source.columns or ()
    columns = [int(x) - 1 if _is_count(x) else table.require([x], _COLUMNS) for x in given]
    if not (1 < len(given) == len(set(columns) & set(range(width))) < 4):
        raise InputError(f"--columns needs 2 or 3 of the {width} in {source.path}. {_COLUMNS}")
    return columns


def _value(cell: str) -> float:
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return np.nan


def _node(cell: str) -> str:
    """Return "" for what can name no node. NumPy writes node 1 as 1.000e+00."""
    if cell.isdigit() or not is_number(cell):
        return cell
    return f"{value:.0f}" if (value := _value(cell)).is_integer() and value >= 0 else ""


def _counted_arms(source: Source, counts: list[str], ends: Cells) -> list[str]:
    """Return the arms that a line of counts declares, of which some may have no edge."""
    n, found = int(counts[0]), set(ends.ravel())
    if int(counts[-1]) != len(ends) and not source.header:
        raise InputError(
            f"{source.path} starts with the counts {' '.join(counts)}, but lists {len(ends):,} "
            "edges. If it is whole, delete that line, or skip it in a --graph with --header."
        )
    check_size(source.path, 64 * n)
    arms = [str(k + ("0" not in found)) for k in range(n)]
    return arms if found <= set(arms) else []


def _has_header(source: Source, table: Table, columns: list[int]) -> bool:
    """Whether the first row is no edge, where its words do not say."""
    first, below = table.header, [table.cells[:30, k] for k in columns]
    is_weighted = all(map(is_number, first)) and not all(map(_is_count, first))
    if is_weighted or not table.lines.size or source.header is not None:
        return bool(source.header)
    ends = set(table.cells[:, columns[:2]].ravel())
    recurs = bool(ends & {first[k] for k in columns[:2]})
    pairs = zip(columns, below, strict=True)
    if not recurs and any(not is_number(first[k]) and all(map(is_number, x)) for k, x in pairs):
        return True
    if _is_counts(first):
        has_arms, has_edges = int(first[0]) == len(ends), int(first[-1]) == len(table.cells)
        if has_arms and has_edges and first[-1] not in ends:
            return True
        is_plain = not (has_edges and int(first[0]) >= len(ends))
        is_plain &= not (has_arms and first[-1] not in ends and len(first) == 2)
        # pandas heads columns that have no names with their numbers.
        is_plain &= first != ["0", "1"] or (recurs and any(map(is_number, below[0])))
    elif first == ["0", "1", "2"]:
        is_plain = recurs and all(map(_is_count, table.cells[:30].ravel()))
    else:
        is_plain = is_number(first[columns[-1]]) or recurs
    if not is_plain:
        raise InputError(
            f"{source.path}, row {table.header_line}: is {' '.join(first)!r} a header or an edge? "
            "Head the columns with cause and effect, or give a --graph --header or --no-header."
        )
    return False


def _check_positions(source: Source, table: Table, is_headed: bool) -> None:
    """Refuse to take columns as cause, effect and weight if they may be something else."""
    head, cells = table.header, table.cells
    is_in_order = source.header and all(head) and not (_IS_EFFECT(head[0]) or _IS_CAUSE(head[1]))
    if is_headed and not (is_in_order or _is_counts(head)):
        problem = f"the header {', '.join(head)!r} does not say which column is the cause"
        raise InputError(f"{source.path}: {problem}. {_COLUMNS}")
    if len(head) == 3 and all(map(_is_count, cells[:, 2])) and len(set(cells[:, 2])) > 1:
        # A frame's index has gaps after a filter, and any order after a sort.
        if 2 < len(cells) == len(set(cells[:, 0])) and all(map(_is_count, cells[:, 0])):
            raise InputError(
                f"{source.path}: the first column may only number the rows. {_COLUMNS}"
            )
        if min(map(len, cells[:, 2])) >= 8:
            raise InputError(f"{source.path}: the third column may hold times. {_COLUMNS}")
    source.notes.append("The first column was read as the cause (see --columns).")


def _follow_marks(source: Source, table: Table, columns: list[int]) -> list[int]:
    """Obey a column of arrows, as Tetrad writes, or of types, as Gephi does. Return any such."""
    left, right = sorted(columns[:2])
    for k in (k for k in range(len(table.header)) if k not in columns):
        if all(map(MARK.fullmatch, table.cells[:, k])):
            for line, row in zip(table.lines, table.cells, strict=True):
                row[columns[:2]] = source.oriented(line, *row[[left, k, right]])
            return [k]
        if among("type")(table.header[k]):
            for line, row in zip(table.lines, table.cells, strict=True):
                if row[k].lower() in ("undirected", "mutual"):
                    source.undirected(f"the edge '{row[left]} -- {row[right]}'", line)
    return []


def _listed(source: Source, table: Table, named: list[int] | None) -> GraphFile:
    width, given = len(table.header), source.columns
    columns = _given_columns(source, table) if given else named or list(range(width))
    is_named = bool(named) or not all(map(_is_count, given or ())) or not table.header_line
    counts = table.above[-1] if table.above and _is_counts(table.above[-1]) else None
    is_headed = is_named or (not counts and _has_header(source, table, columns))
    counts = table.header if is_headed and _is_counts(table.header) else counts
    table = table if is_headed else table.without_header()
    table.check_not_empty()
    if not (given or named):
        _check_positions(source, table, is_headed)
    for k in columns[: 2 * (not is_named)]:
        if "".join(table.cells[:, k]).isdigit():
            continue
        nodes = [_node(cell) for cell in table.cells[:, k]]
        if "" in nodes and not given:
            row = nodes.index("")
            problem = f"{table.cells[row, k]!r} names no arm, and this is not a square matrix"
            raise table.error(row, k, f"{problem}. {_COLUMNS}")
        table.cells[:, k] = [x or cell for x, cell in zip(nodes, table.cells[:, k], strict=True)]
    table.note_unused(columns + _follow_marks(source, table, columns))
    arms = _counted_arms(source, counts, table.cells[:, columns[:2]]) if counts else []
    return edge_list(source, table, columns, arms)


def _is_weight(cell: str) -> bool:
    """A whole number may be an arm's name, and zero fills a sparse row."""
    return is_number(cell) and (cell == "0" or not cell.isdigit())


def _matrix(table: Table) -> GraphFile:
    rows, width = table.cells.shape
    # A header starts with a corner cell, and its names may be whole numbers but not fractions.
    fractions = any(is_number(cell) and not cell.isdigit() for cell in table.header)
    if rows + 1 == width and (fractions or is_number(table.header[0])):
        return GraphFile(Edges.of_matrix(parse_numbers(table.without_header(), range(width))), None)
    is_square = rows and width in (rows, rows + 1)
    if (
        rows
        and width > 4
        and not any(map(is_number, table.cells[0]))
        and is_number(table.cells[-1, -1])
    ):
        raise table.error(0, 0, "this is a second row of names. Join them into one for each arm.")
    if not is_square or fractions or all(map(_is_weight, table.header)):
        raise InputError(
            f"{table.path} has {rows + 1} rows of {width} cells, so it is not a square matrix, "
            f"nor plainly a list of edges. {_COLUMNS}"
        )
    columns = list(range(width - rows, width))
    names, weights = [as_name(table.header[k]) for k in columns], parse_numbers(table, columns)
    if len(set(names)) < rows:
        raise InputError(f"{table.path}, row {table.header_line}: two arms have the same name.")
    if width == rows:
        return GraphFile(Edges.of_matrix(weights), names)
    codes, labels = table.names(0)
    table.check_distinct(codes, 0, "arm")
    if set(labels) == set(names):
        places = {label: k for k, label in enumerate(labels)}
        weights = weights[[places[name] for name in names]]
    elif labels not in ([str(k + first) for k in range(rows)] for first in (0, 1)):
        row = next(k for k, label in enumerate(labels) if label not in names)
        raise table.error(row, 0, f"{labels[row]!r} has no column. Name rows and columns alike.")
    corner = table.header[0]
    rows_are = "causes" if _IS_CAUSE(corner) else "effects" if _IS_EFFECT(corner) else None
    return GraphFile(Edges.of_matrix(weights), names, rows_are)


def _small(source: Source, table: Table) -> GraphFile:
    """Read a table that has the shape of a list and of a matrix."""
    cells = table.without_header().cells
    is_list = all(map(_node, cells[:, :2].ravel()))
    # An acyclic graph's matrix has a row of zeros, and no list has an edge of weight 0.
    last = cells[:, 2:] if cells.shape[1] == 3 else cells
    is_list &= not any(all(_value(cell) == 0 for cell in row) for row in last)
    try:
        matrix = _matrix(table)
    except InputError:
        if not is_list:
            raise
        return _listed(source, table, None)
    if is_list and not source.rows:
        raise InputError(
            f"{source.path} may be a matrix or a list of edges. For a matrix, add --rows effects "
            f"or --rows causes. {_COLUMNS}"
        )
    return matrix


def read_graph_table(source: Source, data: bytes, text: str) -> GraphFile:
    """`text` is empty if the file is binary."""
    table = _table(source, data, text)
    source.notes = table.notes
    (rows, width), named = table.cells.shape, _named_columns(source, table)
    if named or source.columns:
        return _listed(source, table, named)
    is_konect = bool(_KONECT.match(text)) and not source.rows
    if is_konect and width > 3:
        raise InputError(f"{source.path} is KONECT's list of edges, in {width} columns. {_COLUMNS}")
    if width not in (2, 3):
        return _matrix(table)
    is_list = is_konect or source.header is not None or rows not in (width - 1, width)
    return _listed(source, table, None) if is_list else _small(source, table)

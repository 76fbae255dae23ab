"""Printing results."""

import codecs
import contextlib
import io
import json
import math
import os
import sys
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import click

_SPELLED = {"λ": "lambda", "σ": "sigma", "Δ": "Delta_", "≥": ">=", "≤": "<=", "−": "-", "Â": "A"}
_SPELLED |= {"⁻": "^-", "¹": "1", "…": "...", "×": "x", "±": "+-", "Σ": "sum "}


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    text = error.object[error.start : error.end]
    return "".join(_SPELLED.get(c) or ascii(c)[1:-1] for c in text), error.end


def allow_any_encoding() -> None:
    """A character that the terminal or pipe lacks is spelled out."""
    codecs.register_error("fastsemucb", _spell_out)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="fastsemucb")


def _finite(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {name: _finite(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def said() -> list[str]:
    """The notes and warnings that this command has printed."""
    lines: list[str] = click.get_current_context().meta.setdefault("fastsemucb.notes", [])
    return lines


def facts() -> list[tuple[str, str]]:
    """Rows on the inputs, for the head of a summary."""
    rows: list[tuple[str, str]] = click.get_current_context().meta.setdefault(
        "fastsemucb.facts", []
    )
    return rows


def print_json(result: dict[str, Any]) -> None:
    """It is printed as `only_json` ends. JSON has no NaN or infinity, so those become null."""
    text = json.dumps(_finite(result | {"notes": said()}), default=str, allow_nan=False)
    click.get_current_context().meta["fastsemucb.json"] = text


@contextlib.contextmanager
def only_json() -> Iterator[None]:
    """Whatever a library, a user's code or a worker prints meanwhile goes to standard error."""
    saved, stream = None, sys.stdout
    if stream and id(stream) == id(sys.__stdout__):
        stream.flush()
        with contextlib.suppress(OSError):
            saved = os.dup(1)
            os.dup2(2, 1)
    try:
        with contextlib.redirect_stdout(sys.stderr):
            yield
    finally:
        if saved is not None:
            stream.flush()
            os.dup2(saved, 1)
            os.close(saved)
        if text := click.get_current_context().meta.get("fastsemucb.json"):
            click.echo(text)


def keep_notes(folder: Path) -> None:
    """A folder of results holds the doubts about them too."""
    (folder / "notes.txt").unlink(missing_ok=True)
    if said():
        text = "".join(f"{printable(line)}\n" for line in said())
        (folder / "notes.txt").write_text(text, encoding="utf-8")


def printable(text: str) -> str:
    """A user's text cannot move the cursor or recolour the terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def notes(lines: Iterable[str], kind: str = "Note") -> None:
    """Each is printed once."""
    for line in (line for line in lines if line not in said()):
        said().append(line)
        click.echo(f"{kind}: {printable(line)}", err=True)


def number(value: float) -> str:
    if math.isnan(value):
        return "-"
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e9 else f"{value:.4g}"


def span(low: float, high: float) -> str:
    return f"{number(low)} to {number(high)}" if 0 < high - low < math.inf else "-"


def share(value: float | None) -> str:
    return "-" if value is None or math.isnan(value) else f"{value:.0%}"


def earned(lost: float | None) -> str:
    """Give the share that a loss leaves, with the decimals that keep a small loss in sight."""
    if lost is None or math.isnan(lost):
        return "-"
    if 0 < lost < 1e-8:
        return "over 99.999999%"
    return f"{1 - lost:.{max(1, -1 - math.floor(math.log10(lost))) if lost > 0 else 0}%}"


def columns(rows: Iterable[Sequence[object]]) -> None:
    cells = [
        [number(x) if isinstance(x, float) else printable(str(x)) for x in row] for row in rows
    ]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        click.echo("  ".join(map(str.ljust, row, widths)).rstrip())

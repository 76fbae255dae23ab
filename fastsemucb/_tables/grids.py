"""A sweep's grid, from a TOML file."""

import tomllib
from pathlib import Path
from typing import Any

from .. import _checks
from ..errors import InputError
from .decoding import decode, read_bytes


def read_grid(path: Path) -> dict[str, Any]:
    """Names and values, at the top level or under [grid]. A policy here can only be a built-in."""
    try:
        grid = tomllib.loads(decode(path, read_bytes(path), None, []))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}.") from None
    inner = grid.pop("grid") if isinstance(grid.get("grid"), dict) else {}
    if twice := set(grid) & set(inner):
        raise InputError(f"{path} sets {min(twice)} twice. Remove one.")
    if not (grid := grid | inner):
        raise InputError(f"{path} sets nothing. Give it lines like N = [20, 50].")
    if "world" in grid:
        raise InputError(f"{path} names a world, but a grid file runs no code. Use --world.")
    for name in {"header", "sum_rows", "exact_names"} & set(grid):
        _checks.flag(name, grid[name])
    if "columns" in grid:
        grid["columns"] = [str(x) for x in _checks.listed("columns", grid["columns"])]
    for name in {"graph", "means"} & set(grid):
        texts = grid[name] if name == "graph" and isinstance(grid[name], list) else [grid[name]]
        if not (texts and all(isinstance(text, str) for text in texts)):
            raise InputError(f"{path}: {name} must be the path of a file, in quotes.")
        beside = [path.parent / text for text in texts]
        grid[name] = beside if name == "graph" else str(beside[0])
    return grid

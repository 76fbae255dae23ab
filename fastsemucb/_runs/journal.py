"""The rounds of an unfinished run: fixed-size records, only ever appended.

The run file says how many are valid, so a torn append harms nothing.
"""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from fastsemucb_kernels.runtime.arrays import Words

from .._storage import files
from .._storage.hdf import DamagedFileError
from .._storage.locks import work_folder
from ..errors import InputError
from . import checksums
from .run import Rounds, block_rows


def location(run_path: Path) -> Path:
    return work_folder(run_path) / "rounds.bin"


def record_type(s: int) -> np.dtype[Any]:
    return np.dtype([("arms", "<i4", (s,)), ("rewards", "<f8", (s,)), ("regret", "<f8")])


def missing(run_path: Path) -> InputError:
    return InputError(
        f"{run_path} is unfinished, and its rounds in {location(run_path)} are missing or cut "
        "short. Move that folder along with the file."
    )


def read(run_path: Path, s: int, start: int, stop: int, sums: Words | None) -> Iterator[Rounds]:
    """Blocks from the start of one, each checked against `sums`."""
    dtype = record_type(s)
    with location(run_path).open("rb") as stream:
        stream.seek(start * dtype.itemsize)
        for first in range(start, stop, block_rows(s)):
            size = min(block_rows(s), stop - first) * dtype.itemsize
            if len(data := stream.read(size)) < size:
                raise missing(run_path)
            records = np.frombuffer(data, dtype)
            block = Rounds(*(np.ascontiguousarray(records[name]) for name in Rounds._fields))
            try:
                checksums.check(block, first, sums)
            except ValueError as error:
                remedy = "Copy it again from its source, or repeat the run."
                raise DamagedFileError(f"{stream.name} is damaged: {error}", remedy) from None
            yield block


class Journal:
    """Appends after the first `valid` rounds, and drops whatever followed them."""

    def __init__(self, run_path: Path, s: int, valid: int) -> None:
        self._dtype, path = record_type(s), location(run_path)
        size = valid * self._dtype.itemsize
        if size > (path.stat().st_size if path.exists() else 0):
            raise missing(run_path)
        files.create_like(path, run_path)
        self._stream = path.open("ab", buffering=0)
        self._stream.truncate(size)

    def append(self, block: Rounds) -> None:
        records = np.empty(len(block.regret), self._dtype)
        for name, values in zip(Rounds._fields, block, strict=True):
            records[name] = values
        rest = records.view(np.uint8).data
        while rest:
            rest = rest[os.write(self._stream.fileno(), rest) :]

    def sync(self) -> None:
        files.flush(self._stream.fileno())

    def close(self) -> None:
        self._stream.close()

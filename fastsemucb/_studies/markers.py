"""The JSON file that says which study a folder holds, and whether that study has finished.

The runs in the folder are named by their settings, so none of them depends on this file.
"""

import contextlib
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from .._storage import files, locks
from ..errors import InputError

VERSION = 4
KINDS = ("compare", "sweep")
_LOCK = "study"


def read(folder: Path, kind: str) -> dict[str, Any]:
    """Return the marker's content, which is empty if it is missing or damaged."""
    try:
        content: dict[str, Any] = json.loads((folder / f"{kind}.json").read_bytes())
        version = int(content["format_version"])
    except (FileNotFoundError, NotADirectoryError, ValueError, KeyError, TypeError):
        return {}
    if version > VERSION:
        raise InputError(f"{folder} was written by a newer fastsemucb. Upgrade fastsemucb.")
    return content


def has_traces(folder: Path) -> bool:
    """Whether it holds a study's runs or lock, which tell of one whose marker is lost."""
    traces = (f"{_LOCK}.work", *(f"{x}/*-N*-T*-*" for x in ("cells", "runs", "summaries")))
    return any(any(folder.glob(x)) for x in traces)


def check_folder(folder: Path, kind: str, force: bool) -> None:
    """Refuse a folder that holds anything but a study of this kind, unless by `force`."""
    kinds = [x for x in KINDS if read(folder, x)]
    files.check_folder(folder, force or (kind in kinds if kinds else has_traces(folder)))


def _write(folder: Path, kind: str, content: dict[str, Any]) -> None:
    with files.replacing(folder / f"{kind}.json") as draft:
        draft.write_text(json.dumps({"format_version": VERSION, **content}), "ascii")


def _tidy(folder: Path) -> None:
    """Remove the drafts and locks that killed writers have left."""
    for place in (folder, *folder.glob("*.work"), *folder.glob("summaries/*")):
        files.discard_drafts(place)
    for work in (*folder.glob("cells/*.h5.work"), *folder.glob("runs/*.h5.work")):
        files.discard_drafts(work)
        locks.clear(work.with_suffix(""))


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Hold the folder for one study of either kind."""
    folder.mkdir(parents=True, exist_ok=True)
    with locks.locked(folder / _LOCK):
        _tidy(folder)
        yield


@contextlib.contextmanager
def in_progress(folder: Path, kind: str, **content: Any) -> Iterator[None]:
    """Mark the `locked` folder as unfinished, until the block has written all its results."""
    _write(folder, kind, {"complete": False, **content})
    for other in (x for x in KINDS if x != kind and read(folder, x)):
        (folder / f"{other}.json").unlink()
    yield
    _tidy(folder)
    _write(folder, kind, {"complete": True, **content})

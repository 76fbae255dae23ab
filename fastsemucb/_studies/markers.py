"""The JSON file that marks a study's folder, and carries its format's version."""

import json
from pathlib import Path
from typing import Any

from .._storage.files import replacing
from ..errors import InputError

VERSIONS = {"sweep": 3, "compare": 3}


def place(folder: Path, kind: str) -> Path:
    return folder / f"{kind}.json"


def read(folder: Path, kind: str) -> dict[str, Any] | None:
    if not (marker := place(folder, kind)).is_file():
        return None
    try:
        content: dict[str, Any] = json.loads(marker.read_bytes())
        version = int(content["format_version"])
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{marker} does not mark a {kind}. Choose another folder.") from None
    if version > VERSIONS[kind]:
        raise InputError(f"{folder} was written by a newer fastsemucb. Upgrade fastsemucb.")
    return content


def write(folder: Path, kind: str, **content: Any) -> None:
    with replacing(place(folder, kind)) as draft:
        draft.write_text(json.dumps({"format_version": VERSIONS[kind], **content}), "ascii")

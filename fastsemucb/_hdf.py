"""What run files and policy files share: safe writing, versions and stored state."""

import contextlib
import io
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ._files import replacing
from ._state import Arrays
from ._version import __version__
from .errors import InputError

#: The newest version of each format.
VERSIONS = {"run": 1, "policy": 1}


class _Draft(io.FileIO):
    """A file that holds back its first write error.

    HDF5 cannot close a file after a failed write, and may crash the process at exit.
    """

    error: OSError | None = None

    def write(self, data: Any) -> int:
        rest = memoryview(data).cast("B")
        size = len(rest)
        try:
            while rest and self.error is None:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.error = error
        return size

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.error = self.error or error
            return size or 0


@contextlib.contextmanager
def writing(path: Path, kind: str, draft: Path | None = None) -> Iterator[h5py.File]:
    """A new HDF5 file, which replaces `path` if the block succeeds."""
    with replacing(path, draft) as name, _Draft(name, "w+") as stream:
        try:
            with h5py.File(stream, "w", libver=("v110", "v110")) as file:
                file.attrs["format"] = f"fastsemucb {kind}"
                file.attrs["format_version"] = VERSIONS[kind]
                file.attrs["version"] = __version__
                yield file
        finally:
            if stream.error:
                raise OSError(stream.error.errno, stream.error.strerror, str(path))


@contextlib.contextmanager
def reading(path: Path, kind: str) -> Iterator[h5py.File]:
    """Open one of our files, without a lock. Damage found inside the block is an `InputError`."""
    try:
        stream = path.open("rb")
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    with stream:
        if stream.read(8) != b"\x89HDF\r\n\x1a\n":
            raise InputError(f"{path} is not a fastsemucb {kind} file: it is not HDF5.")
        try:
            with h5py.File(stream, "r") as file:
                _check_version(file, path, kind)
                yield file
        except InputError:
            raise
        except (OSError, KeyError, ValueError, TypeError, RuntimeError, OverflowError) as error:
            raise InputError(
                f"{path} is truncated or damaged ({error}). Copy it again from its source."
            ) from None


def _check_version(file: h5py.File, path: Path, kind: str) -> None:
    if str(file.attrs.get("format")) != f"fastsemucb {kind}":
        raise InputError(f"{path} is an HDF5 file, but not a fastsemucb {kind} file.")
    version = int(file.attrs["format_version"])
    if version > VERSIONS[kind]:
        raise InputError(
            f"{path} has format version {version}, from a newer fastsemucb, and this one reads "
            f"up to version {VERSIONS[kind]}. Upgrade fastsemucb."
        )


def write_state(group: h5py.Group, arrays: Arrays) -> None:
    """Store arrays with checksums. Stretches of zeros take no space."""
    for name, array in arrays.items():
        if array.ndim == 0 or array.size == 0:
            group[name] = array
            continue
        rows = min(len(array), max(1, 2**18 // array[:1].nbytes))
        chunks = (rows, *array.shape[1:])
        dataset = group.create_dataset(
            name, array.shape, array.dtype, chunks=chunks, fletcher32=True
        )
        for start in range(0, len(array), rows):
            if np.count_nonzero(array[start : start + rows].view(np.uint8)):
                dataset[start : start + rows] = array[start : start + rows]

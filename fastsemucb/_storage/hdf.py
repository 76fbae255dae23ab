"""What run files and policy files share: safe writing, versions and checksums.

HDF5 guards its own structure, but neither data nor variable-length text. So each file carries a
seal: one fixed-length attribute with a copy of the text attributes and a checksum of each dataset.
Readers trust nothing else.
"""

import contextlib
import functools
import io
import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import xxhash
from numpy.typing import ArrayLike, NDArray

from .._version import __version__
from ..errors import InputError
from .files import replacing
from .state import Stored, Within

#: The newest version of each format.
VERSIONS = {"run": 4, "policy": 4, "batch": 3}
_TIMELESS = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
_TIMELESS.set_obj_track_times(False)
#: An array of up to so many bytes goes into its dataset's header. Most are, and that takes a third
#: off the time to write a file or to read it.
_COMPACT_BYTES, _COMPACT = 2**12, _TIMELESS.copy()
_COMPACT.set_layout(h5py.h5d.COMPACT)
_NESTED = h5py.h5p.create(h5py.h5p.LINK_CREATE)
_NESTED.set_create_intermediate_group(True)
_NESTED.set_char_encoding(h5py.h5t.CSET_UTF8)


@functools.lru_cache(256)
def _kind_and_space(dtype: np.dtype[Any], shape: tuple[int, ...]) -> tuple[Any, Any]:
    return h5py.h5t.py_create(dtype, True), h5py.h5s.create_simple(shape)


def _checksum(array: NDArray[Any]) -> str:
    digest = xxhash.xxh3_64(f"{array.dtype.str}{array.shape}".encode())
    digest.update(np.ascontiguousarray(array).reshape(-1).view(np.uint8).data)
    return digest.hexdigest()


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


class Sink:
    """A file that is being written."""

    def __init__(self, file: h5py.File) -> None:
        self.file, self._id = file, file.id
        self._attributes: dict[str, Any] = {}
        self._checksums: dict[str, str] = {}
        #: The checksum of its seal, once it has one.
        self.digest = ""

    def set(self, **attributes: Any) -> None:
        for name, value in attributes.items():
            self._attributes[name] = value
            self.file.attrs[name] = np.int8(value) if isinstance(value, bool) else value

    def put(self, name: str, values: ArrayLike) -> Any:
        """Returns the dataset's low-level id. h5py's own way spends most of its time on options."""
        array = np.asarray(values, order="C")
        self._checksums[name] = _checksum(array)
        kind, space = _kind_and_space(array.dtype, array.shape)
        layout = _COMPACT if 0 < array.nbytes <= _COMPACT_BYTES else _TIMELESS
        dataset = h5py.h5d.create(self._id, name.encode(), kind, space, layout, _NESTED)
        dataset.write(h5py.h5s.ALL, h5py.h5s.ALL, array, kind)
        return dataset

    def _put_sparse(self, name: str, array: NDArray[Any]) -> None:
        """Stretches of zeros take no space."""
        rows = min(len(array), max(1, 2**18 // array[:1].nbytes))
        chunks = (rows, *array.shape[1:])
        dataset = self.file.create_dataset(name, array.shape, array.dtype, chunks=chunks)
        for start in range(0, len(array), rows):
            if np.count_nonzero(array[start : start + rows].view(np.uint8)):
                dataset[start : start + rows] = array[start : start + rows]
        self._checksums[name] = _checksum(array)

    def store(self, stored: Stored) -> None:
        self.set(layout=stored.layout)
        # A large array that is in both groups is written once, and linked.
        written: dict[tuple[int, tuple[int, ...]], str] = {}
        for group, arrays in (("knowledge", stored.knowledge), ("state", stored.state)):
            for name, array in arrays.items():
                place, key = f"{group}/{name}", (array.ctypes.data, array.shape)
                if array.nbytes <= 2**16:
                    self.put(place, array)
                elif (first := written.setdefault(key, place)) == place:
                    self._put_sparse(place, array)
                else:
                    self.file[place], self._checksums[place] = (
                        self.file[first],
                        self._checksums[first],
                    )

    def seal(self) -> None:
        text = json.dumps({"attributes": self._attributes, "checksums": self._checksums}).encode()
        self.digest = xxhash.xxh3_64_hexdigest(text)
        self.file.attrs["seal"] = np.bytes_(self.digest.encode() + text)


class Source(Mapping[str, NDArray[Any]]):
    """The arrays of a file, read when asked for. Version 1 has no seal, and is taken as it is."""

    def __init__(self, file: h5py.File) -> None:
        self.file, self.version = file, int(file.attrs.get("format_version", 0))
        self.attributes: Mapping[str, Any] = file.attrs
        #: Each dataset's name, and its checksum unless the file has none.
        self._checksums: dict[str, str | None] = {}
        #: Private arrays that failed their checksum. A wrong value is named first, if it shows.
        self.suspects: list[str] = []
        if 1 < self.version <= max(VERSIONS.values()):
            seal = bytes(file.attrs["seal"])
            if xxhash.xxh3_64_hexdigest(seal[16:]).encode() != seal[:16]:
                raise ValueError("its seal does not match its checksum")
            content = json.loads(seal[16:])
            self.attributes, self._checksums = content["attributes"], content["checksums"]
        elif self.version == 1:
            file.visit(self._checksums.setdefault)

    @property
    def digest(self) -> str:
        """A checksum of all that the file holds."""
        if self.version == 1:
            return xxhash.xxh3_64_hexdigest(self.file.id.get_file_image())
        return bytes(self.file.attrs["seal"])[:16].decode()

    def __contains__(self, name: object) -> bool:
        return name in self._checksums

    def __iter__(self) -> Iterator[str]:
        return iter(self._checksums)

    def __len__(self) -> int:
        return len(self._checksums)

    def __getitem__(self, name: str) -> NDArray[Any]:
        dataset = h5py.h5d.open(self.file.id, name.encode())
        array = np.empty(dataset.shape, dataset.dtype)
        dataset.read(h5py.h5s.ALL, h5py.h5s.ALL, array)
        if (sealed := self._checksums[name]) and _checksum(array) != sealed:
            if not name.startswith("state/"):
                raise ValueError(f"{name} does not match its checksum")
            self.suspects.append(name)
        return array

    def get(self, name: str, default: Any = None) -> Any:
        """A dataset that is sealed but lost is damage, and raises."""
        return self[name] if name in self else default  # noqa: SIM401

    def stored(self) -> Stored:
        layout = self.attributes["layout"] if self.version > 1 else ""
        return Stored(Within(self, "knowledge/"), Within(self, "state/"), layout)


@contextlib.contextmanager
def writing(path: Path, kind: str, draft: Path | None = None) -> Iterator[Sink]:
    """A new HDF5 file, which replaces `path` if the block succeeds."""
    with replacing(path, draft) as name, _Draft(name, "w+") as stream:
        try:
            with h5py.File(stream, "w", libver=("v110", "v110")) as file:
                sink = Sink(file)
                sink.set(
                    format=f"fastsemucb {kind}", format_version=VERSIONS[kind], version=__version__
                )
                yield sink
                sink.seal()
        finally:
            if stream.error:
                raise OSError(stream.error.errno, stream.error.strerror, str(path))


class DamagedFileError(InputError):
    """One of our files, or what should be one, can no longer be read."""

    def __init__(self, cause: str, remedy: str = "") -> None:
        super().__init__(cause, remedy)
        self.cause, self._remedy = cause, remedy

    def __str__(self) -> str:
        return f"{self.cause}. {self._remedy}".rstrip()


@contextlib.contextmanager
def reading(path: Path, kind: str) -> Iterator[Source]:
    """Open one of our files, without a lock. Damage found inside the block is an `InputError`."""
    if path.is_dir():
        raise InputError(
            f"{path} is a folder, not a {kind} file. To go on with a study, run its command again."
        )
    try:
        stream = path.open("rb")
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    with stream:
        if stream.read(8) != b"\x89HDF\r\n\x1a\n":
            raise DamagedFileError(f"{path} is not a fastsemucb {kind} file: it is not HDF5")
        try:
            with h5py.File(stream, "r") as file:
                source = Source(file)
                _check_version(source, path, kind)
                yield source
                if source.suspects:
                    raise ValueError(f"{source.suspects[0]} does not match its checksum")
        except InputError:
            raise
        except (OSError, KeyError, ValueError, TypeError, RuntimeError, OverflowError) as error:
            raise DamagedFileError(
                f"{path} is truncated or damaged ({error})", "Copy it again from its source."
            ) from None


def _check_version(source: Source, path: Path, kind: str) -> None:
    if str(source.attributes.get("format")) != f"fastsemucb {kind}":
        raise InputError(f"{path} is an HDF5 file, but not a fastsemucb {kind} file.")
    if source.version > VERSIONS[kind]:
        raise InputError(
            f"{path} has format version {source.version}, from a newer fastsemucb, and this one "
            f"reads up to version {VERSIONS[kind]}. Upgrade fastsemucb."
        )

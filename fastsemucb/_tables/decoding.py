"""From a file to its bytes, their kind and their text."""

import codecs
import gzip
import io
import itertools
import re
import zipfile
import zlib
from pathlib import Path

from ..errors import InputError

MAX_BYTES = 2**29
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


XLSX, XLS, PARQUET = "an Excel workbook", "an Office file", "a Parquet file"
NPY, NPZ, ZIP = "a NumPy array", "a NumPy archive", "a ZIP archive"
_SIGNATURES = {
    b"PK\x03\x04": ZIP,
    b"\xd0\xcf\x11\xe0": XLS,
    b"PAR1\x15": PARQUET,
    b"\x93NUMPY": NPY,
    b"\x89HDF": "an HDF5 file",
    b"%PDF-": "a PDF document",
    b"\x89PNG": "a PNG image",
    b"\xff\xd8\xff": "a JPEG image",
    b"GIF89a": "a GIF image",
    b"\x1f\x8b": "a gzip archive inside another",
    **{b"BZh%d1AY" % level: "a bzip2 archive" for level in range(1, 10)},
    b"\xfd7zXZ": "an xz archive",
    b"\x28\xb5\x2f\xfd": "a Zstandard archive",
    b"7z\xbc\xaf": "a 7-Zip archive",
    b"Rar!\x1a": "a RAR archive",
    b"SQLite format 3": "an SQLite database",
    b"ARROW1\0": "an Arrow or Feather file",
    b"MATLAB 5.0": "a MATLAB file",
    b"MATLAB 7.3": "a MATLAB file",
    b"<stata_dta>": "a Stata file",
    b"$FL2@": "an SPSS file",
    b"RDX3\n": "an R data file",
    b"X\n\0\0": "an R data file",
    b"\x7fELF": "a program",
    **{bytes([0x80, protocol]): "a Python pickle" for protocol in range(2, 6)},
}


def check_size(path: object, size: int, verb: str = "unpacks to more") -> None:
    if size > MAX_BYTES:
        raise InputError(
            f"{path} {verb} than the limit of {MAX_BYTES // 2**20} MiB. "
            "Cut it down, or pass arrays to the library."
        )


def _unpacked(path: Path, data: bytes) -> bytes:
    try:
        with gzip.open(io.BytesIO(data)) as stream:
            data = stream.read(MAX_BYTES + 1)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{path} is a damaged gzip file: {error}. Copy it again.") from None
    check_size(path, len(data))
    return data


def read_bytes(path: Path) -> bytes:
    """The file's content, unpacked if it is gzip."""
    try:
        too_large = path.stat().st_size > MAX_BYTES
        with path.open("rb") as stream:
            # A pipe has no size to ask for.
            data = b"" if too_large else stream.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    check_size(path, MAX_BYTES + 1 if too_large else len(data), "is larger")
    return _unpacked(path, data) if data.startswith(b"\x1f\x8b") else data


def binary_kind(path: Path, data: bytes) -> str | None:
    """What the data is, in words, or None if it may be text."""
    if data[257:263] in (b"ustar\0", b"ustar "):
        return "a tar archive"
    kind = next((name for start, name in _SIGNATURES.items() if data.startswith(start)), None)
    if kind != ZIP:
        return kind
    try:
        members = zipfile.ZipFile(io.BytesIO(data)).infolist()
    except (zipfile.BadZipFile, NotImplementedError, ValueError):
        return "a damaged workbook or ZIP archive"
    # Reading a member stops at the size that it declares.
    check_size(path, sum(member.file_size for member in members))
    names = {member.filename for member in members}
    telling = {
        "xl/workbook.xml": XLSX,
        "xl/workbook.bin": "a binary Excel workbook",
        "word/document.xml": "a Word document",
        "content.xml": "an OpenDocument file",
    }
    other = NPZ if all(name.endswith(".npy") for name in names) else ZIP
    return next((telling[name] for name in telling if name in names), other)


def _stray(path: Path, data: bytes, place: int) -> InputError:
    row = data.count(b"\n", 0, place) + 1
    return InputError(
        f"{path}, row {row}: the stray byte 0x{data[place]:02X} is no text. Delete it."
    )


def _is_nearly_plain(data: bytes) -> bool:
    return len(data) - len(data.decode("ascii", "ignore")) == 1


def _check_stray_bytes(path: Path, data: bytes) -> None:
    """Text that is UTF-8 but for a byte or two would be garbled in any other encoding."""
    text = data.decode("utf-8", "surrogateescape")
    wrong = [match.start() for match in itertools.islice(re.finditer("[\udc80-\udcff]", text), 4)]
    if len(wrong) < 4 and len(data) - len(text) >= len(wrong):
        raise _stray(path, data, len(text[: wrong[0]].encode()))


def decode(path: Path, data: bytes, encoding: str | None, notes: list[str]) -> str:
    """The text, in the encoding given, marked or else most likely. A guess adds a note."""
    if kind := binary_kind(path, data):
        remedy = "Unpack it" if "archive" in kind and kind != NPZ else "Save it as CSV"
        raise InputError(f"{path} is {kind}, which cannot be read here. {remedy}.")
    known = encoding or next((name for mark, name in _MARKS if data.startswith(mark)), None)
    even, odd = data[:400:2].count(0), data[1:400:2].count(0)
    if known is None and max(even, odd) > len(data[:400]) // 8:
        known = "utf-16-be" if even > odd else "utf-16-le"
    for name in [known] if known else ["utf-8", "cp1252"]:
        try:
            text = data.decode(name)
        except LookupError:
            raise InputError(f"{name!r} is not a text encoding. Check --encoding.") from None
        except UnicodeError as error:
            if name.startswith("utf-8") and not encoding:
                _check_stray_bytes(path, data)
            elif (
                name == "cp1252"
                and isinstance(error, UnicodeDecodeError)
                and _is_nearly_plain(data)
            ):
                raise _stray(path, data, error.start) from None
            continue
        if name == "cp1252" and not encoding:
            notes.append("The file is not UTF-8, and was read as Windows-1252 (see --encoding).")
        if "\0" not in text:
            return text.replace("\ufeff", "").rstrip("\x1a")
        if (
            not name.startswith(("utf-16", "utf-32"))
            and data.count(0) <= 2 + len(data) // 1000
            and b"\n" in data
        ):
            raise _stray(path, data, data.index(0))
    raise InputError(
        f"{path} is binary data, or is not text in {known or 'UTF-8 or Windows-1252'}. "
        "Give its --encoding, or save it as CSV."
    )

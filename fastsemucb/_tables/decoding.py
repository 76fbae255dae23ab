"""From a file to its bytes, their format and their text."""

import gzip
import io
import math
import re
import zipfile
import zlib
from pathlib import Path

from ..errors import InputError

MAX_BYTES = 2**29
_MOST_STRAY_BYTES = 3
#: The first bytes of the binary formats that can be read. Both .xlsx and .npz are ZIP archives.
ZIP, XLS, PARQUET, NPY = BINARY = b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"PAR1\x15", b"\x93NUMPY"


def check_size(path: object, size: int, verb: str = "unpacks to more") -> None:
    if size > MAX_BYTES:
        raise InputError(
            f"{path} {verb} than the limit of {MAX_BYTES // 2**20} MiB. "
            "Cut it down, or pass arrays to the library."
        )


def read_bytes(path: Path) -> bytes:
    """Return the file's content, unpacked if it is gzipped."""
    try:
        check_size(path, path.stat().st_size, "is larger")
        with path.open("rb") as stream:
            # A pipe has no size to ask for.
            check_size(path, len(data := stream.read(MAX_BYTES + 1)), "is larger")
        if data.startswith(b"\x1f\x8b"):
            with gzip.open(io.BytesIO(data)) as packed:
                check_size(path, len(data := packed.read(MAX_BYTES + 1)))
        if data.startswith(ZIP):
            # Reading a member stops at the size that it declares.
            check_size(path, sum(x.file_size for x in zipfile.ZipFile(io.BytesIO(data)).infolist()))
    except (
        gzip.BadGzipFile,
        EOFError,
        zlib.error,
        zipfile.BadZipFile,
        NotImplementedError,
        UnicodeError,
    ) as error:
        raise InputError(f"{path} is a damaged archive or workbook: {error}.") from None
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    return data


def _detected(data: bytes, notes: list[str]) -> str | None:
    """Return the text in the likeliest of the documented encodings, or None if none fits."""
    from charset_normalizer import from_bytes

    # Without a byte-order mark, almost any bytes are valid UTF-16, but real ones have many zeros.
    is_wide = data[:400].count(0) > len(data[:400]) / 8
    allowed = [
        "utf_16",
        "utf_32",
        *(["utf_16_le", "utf_16_be"] if is_wide else ["utf_8", "cp1252"]),
    ]
    # The library's measure of prose would reject symbols, and rank some mojibake above UTF-8.
    matches = from_bytes(data, cp_isolation=allowed, threshold=math.inf, preemptive_behaviour=False)
    best = min(matches, key=lambda match: match.encoding == "cp1252", default=None)
    if best is not None and best.encoding == "cp1252":
        # UTF-8 with a stray byte is valid Windows-1252 too, but its names would be garbled.
        lenient = data.decode(errors="replace")
        if lenient.count("\ufffd") <= min(len(data) - len(lenient), _MOST_STRAY_BYTES):
            return None
        notes.append("The file is not UTF-8, and was read as Windows-1252 (see --encoding).")
    return None if best is None else str(best)


def decode(path: Path, data: bytes, encoding: str | None, notes: list[str]) -> str:
    """Return the text, in the encoding that is given or else detected."""
    try:
        text = data.decode(encoding) if encoding else _detected(data, notes)
    except LookupError:
        raise InputError(f"{encoding!r} is not a text encoding. Check --encoding.") from None
    except UnicodeError:
        text = None
    if text is None or "\0" in text:
        row = re.split("[\0\ufffd]", data.decode(errors="replace"), maxsplit=1)[0].count("\n") + 1
        raise InputError(
            f"{path} is binary, or is not text in {encoding or 'UTF-8, UTF-16 or Windows-1252'} "
            f"(see row {row}). Delete any stray byte, give its --encoding, or save it as CSV."
        )
    return text.replace("\ufeff", "").rstrip("\x1a")

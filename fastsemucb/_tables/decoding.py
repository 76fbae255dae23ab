"""From a file to its text."""

import codecs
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


def read_bytes(path: Path) -> bytes:
    try:
        too_large = path.stat().st_size > MAX_BYTES
        with path.open("rb") as stream:
            # A pipe has no size to ask for.
            data = b"" if too_large else stream.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    if too_large or len(data) > MAX_BYTES:
        raise InputError(
            f"{path} is larger than the limit of {MAX_BYTES // 2**20} MiB. "
            "Cut it down, or pass arrays to the library."
        )
    return data


def decode(path: Path, encoding: str | None, notes: list[str]) -> str:
    """The text, in the encoding given, marked or else most likely. A guess adds a note."""
    data = read_bytes(path)
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b", b"\x89HDF", b"\x93NUMPY")):
        raise InputError(f"{path} is a workbook, an archive or other binary data. Save it as CSV.")
    known = encoding or next((name for mark, name in _MARKS if data.startswith(mark)), None)
    even, odd = data[:400:2].count(0), data[1:400:2].count(0)
    if known is None and max(even, odd) > len(data[:400]) // 8:
        known = "utf-16-be" if even > odd else "utf-16-le"
    for name in [known] if known else ["utf-8", "cp1252"]:
        try:
            text = data.decode(name)
        except LookupError:
            raise InputError(f"{name!r} is not a text encoding. Check --encoding.") from None
        except UnicodeError:
            continue
        if name == "cp1252" and not encoding:
            notes.append("The file is not UTF-8, and was read as Windows-1252 (see --encoding).")
        if "\0" not in text:
            return text.replace("\ufeff", "").rstrip("\x1a")
    raise InputError(
        f"{path} is not text in {known or 'UTF-8 or Windows-1252'}. Give its --encoding."
    )

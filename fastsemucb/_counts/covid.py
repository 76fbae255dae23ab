"""The Italian regional Covid-19 counts, and the paper's settings for them."""

import http.client
import urllib.request
from pathlib import Path
from typing import Any

import pandas as pd
import platformdirs

from .._labels import natural
from .._storage.files import replacing
from .._tables.count_layouts import Wanted, long
from .._tables.counts import as_frame
from .._tables.decoding import MAX_BYTES
from .._tables.layout import among, key
from .._tables.reader import read_table
from ..errors import InputError

URL = (
    "https://raw.githubusercontent.com/pcm-dpc/COVID-19/master/dati-regioni/"
    "dpc-covid19-ita-regioni.csv"
)
CREDIT = (
    "Data: Presidenza del Consiglio dei Ministri, Dipartimento della Protezione Civile "
    "(github.com/pcm-dpc/COVID-19), CC BY 4.0. Smoothed, with negative counts set to 0."
)
CALIBRATION = ("2020-04-20", "2020-06-03")
STUDY = ("2020-08-11", "2020-10-15")
_COLUMNS = ("data", "denominazione_regione", "nuovi_positivi")
#: The publisher's counts are daily, and every region is a unit.
_KNOWN = {"cumulative": False, "only": ["*"]}
#: Older copies spell some regions differently.
_SPELLINGS = {
    "emiliaromagna": "Emilia-Romagna",
    "friulivg": "Friuli Venezia Giulia",
    "friuliveneziagiulia": "Friuli Venezia Giulia",
    "bolzano": "P.A. Bolzano",
    "pabolzano": "P.A. Bolzano",
    "trento": "P.A. Trento",
    "patrento": "P.A. Trento",
}


def _read_file(path: Path, date_order: str | None, strict: bool, **form: Any) -> pd.DataFrame:
    table = read_table(path, among(*_COLUMNS), **form)
    remedy = "Give the publisher's regional file, or use replay for other tables."
    date, unit, count = (table.require([name], remedy) for name in _COLUMNS)
    table.check_not_empty()
    table.cells[:, unit] = [_SPELLINGS.get(key(name), name) for name in table.cells[:, unit]]
    counts = as_frame(long(table, date, unit, count, Wanted(date_order=date_order)), strict)
    counts.attrs |= _KNOWN
    return counts


def read_covid(
    path: Path, date_order: str | None = None, strict: bool = True, **form: Any
) -> pd.DataFrame:
    """New cases by day and region, from the joined file or a folder of daily files."""
    if not path.is_dir():
        return _read_file(path, date_order, strict, **form)
    files = sorted(file for file in path.iterdir() if file.suffix.lower() == ".csv")
    # The publisher's folder also holds the joined file, and a copy of the latest day.
    daily = [file for file in files if file.stem[-8:].isdigit()] or files
    if not daily:
        raise InputError(f"{path} holds no CSV files. Give the publisher's dati-regioni folder.")
    frames = [_read_file(file, date_order, strict, **form) for file in daily]
    counts = pd.concat(frames)
    for day in counts.index[counts.index.duplicated()][:1]:
        first, second, *_ = (
            f.name for f, part in zip(daily, frames, strict=True) if day in part.index
        )
        raise InputError(f"{day:%Y-%m-%d} is repeated, in {first} and {second}. Remove one.")
    counts = counts.sort_index()[sorted(counts.columns, key=natural)]
    notes = [
        f"{f.name}: {x}" for f, part in zip(daily, frames, strict=True) for x in part.attrs["notes"]
    ]
    counts.attrs["notes"] = notes + [
        f"Not a daily file: {f.name}." for f in files if f not in daily
    ]
    counts.attrs |= _KNOWN
    counts.attrs["faults"] = {
        k: x for part in frames for k, x in part.attrs.get("faults", {}).items()
    }
    return counts


def cached_path() -> Path:
    return platformdirs.user_cache_path("fastsemucb") / URL.rpartition("/")[2]


def download(path: Path, url: str = URL) -> None:
    """Fetch the joined file, unless `path` exists. Only a whole, readable file is kept."""
    if path.exists():
        return
    if not url.startswith(("http://", "https://")):
        raise InputError(f"--url must start with https:// or http://, unlike {url!r}.")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path) as draft:
            with urllib.request.urlopen(url, timeout=30) as response, draft.open("wb") as stream:
                while (block := response.read(2**20)) and stream.tell() <= MAX_BYTES:
                    stream.write(block)
                promised = int(response.headers.get("Content-Length", stream.tell()))
                if stream.tell() < min(promised, MAX_BYTES):
                    raise OSError(f"it was cut off after {stream.tell():,} of {promised:,} bytes")
            counts = read_covid(draft)
            # Without a stated length, a cut shows only in the content.
            if counts.iloc[-1].isna().any() or counts.index[-1] < pd.Timestamp(STUDY[1]):
                raise OSError("it was cut off before the end of the data")
    except InputError:
        raise InputError(f"{url} did not send the regional data. Nothing was kept.") from None
    except (OSError, ValueError, http.client.HTTPException) as error:
        raise InputError(
            f"The download of {url} failed: {error}. Nothing was kept. "
            "Try again, or fetch the file yourself and give its path."
        ) from None

"""Figures over seeds that suit the heavy tails of regret, and their table in LaTeX."""

import math
import re
import unicodedata
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from fastsemucb_kernels.runtime.arrays import Floats

from .._names import OWN
from ..errors import InputError

QUANTILES = (0.05, 0.5, 0.95)
COLUMNS = [
    f"regret_{x}" for x in ("mean", "low", "high", "per_round", "median", "q05", "q95", "worst")
]
#: Over seeds: the mean, the share that recovered, the median round, and the mean.
OUTCOMES = ["relative_regret", "recovered_share", "recovered_at", "cpu_seconds"]
_HEADS = {"relative_regret": "Relative", "recovered_at": "Recovered at", "cpu_seconds": "CPU (s)"}
_GREEK = {
    **{x: unicodedata.name(x).split()[-1].lower() for x in "αβγδζηθικμνξπρστυχψω"},
    **{x: unicodedata.name(x).split()[-1].title() for x in "ΓΔΘΞΠΣΥΦΨΩ"},
    **{"λ": "lambda", "Λ": "Lambda", "ε": "varepsilon", "ϵ": "epsilon", "φ": "varphi", "ϕ": "phi"},
    **{"ς": "varsigma", "ϑ": "vartheta", "\N{MICRO SIGN}": "mu", "\N{OHM SIGN}": "Omega"},
}
#: The other Greek letters have no command, since they look like Latin ones.
_LETTERS = str.maketrans(
    {x: rf"$\{name}$" for x, name in _GREEK.items()}
    | dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True))
)
_SPECIAL = {
    x: rf"\text{name}{{}}"
    for x, name in zip(
        "\\~^<>|", ("backslash", "asciitilde", "asciicircum", "less", "greater", "bar"), strict=True
    )
}


def mean_and_margin(samples: Floats) -> tuple[Any, Any]:
    """The mean along the first axis, and half its 95% Student interval: NaN for one sample."""
    from scipy.special import stdtrit

    count, mean = len(samples), samples.mean(axis=0)
    if count == 1:
        return mean, mean * math.nan
    return mean, stdtrit(count - 1, 0.975) * samples.std(axis=0, ddof=1) / math.sqrt(count)


def positive_interval(mean: Any, margin: Any) -> tuple[Any, Any]:
    """The same interval on the scale of the mean's logarithm. It is positive, and leans right."""
    with np.errstate(over="ignore"):
        factor = np.exp(margin / np.where(mean > 0, mean, math.inf))
    return mean / factor, mean * factor


def of_regrets(regrets: Floats, horizon: int) -> list[float]:
    """The `COLUMNS`."""
    (mean, margin), (low, median, high) = mean_and_margin(regrets), np.quantile(regrets, QUANTILES)
    return [
        mean,
        *positive_interval(mean, margin),
        mean / horizon,
        median,
        low,
        high,
        regrets.max(),
    ]


def recovery_rounds(runs: pd.DataFrame) -> pd.Series:
    """A run that ended with wrong edges recovers later than any other, so its round is infinite."""
    return runs["recovered_at"].astype(float).mask(runs["edge_distance"] > 0, math.inf)


def of_outcomes(runs: pd.DataFrame) -> list[float]:
    """The `OUTCOMES`. They are NaN where the table of an earlier release lacks the figures."""
    runs = runs.reindex(columns=[*OUTCOMES, "edge_distance"]).astype(float)
    share = (runs["edge_distance"].dropna() == 0).mean()
    median = recovery_rounds(runs).median(skipna=False)
    relative, cpu = runs[["relative_regret", "cpu_seconds"]].mean(skipna=False)
    return [relative, share, median if median < math.inf else math.nan, cpu]


def _escaped(value: Any) -> str:
    text = " ".join(str(value).split())
    text = re.sub(r"[\\~^<>|&%$#_{}]", lambda x: _SPECIAL.get(x[0], rf"\{x[0]}"), text)
    text = text.translate(_LETTERS)
    # After the end of a row, [ and * would be read as its options.
    return "{}" * text.startswith(("[", "*")) + "".join(c for c in text if c.isprintable())


def _figure(value: float) -> str:
    if not math.isfinite(value):
        return "--"
    if 100 <= abs(value) < 1e6:
        return f"{value:,.0f}"
    digits, _, power = f"{value:.3g}".partition("e")
    return rf"${digits} \times 10^{{{int(power)}}}$" if power else digits


def latex(summary: pd.DataFrame, labels: Mapping[str, str] | None) -> str:
    """A tabular of the settings, which precede the `COLUMNS`, and figures. It needs booktabs."""
    settings = list(summary.columns[: summary.columns.get_loc(COLUMNS[0])])
    names = relabelled(list(summary["policy"]), labels)
    more = [x for x in _HEADS if x in summary and summary[x].notna().any()]
    header = [
        *(_escaped(x[0].upper() + x[1:] if x == "policy" else x) for x in settings),
        "Mean",
        r"95\% interval",
        "Median",
    ]
    rows = [[*header, r"5\%--95\%", "Worst", *(_HEADS[x] for x in more)]]
    for row in summary.assign(policy=names).to_dict("records"):
        mean, low, high, _, median, first, last, worst = (_figure(row[x]) for x in COLUMNS)
        cells = ["" if pd.isna(row[x]) else _escaped(row[x]) for x in settings]
        rows.append(
            [
                *cells,
                mean,
                low if low == "--" else f"{low}--{high}",
                median,
                f"{first}--{last}",
                worst,
                *(_figure(row[x]) for x in more),
            ]
        )
    head, *body = (" & ".join(row) + r" \\" for row in rows)
    lines = [
        rf"\begin{{tabular}}{{{'l' * len(settings)}{'r' * (5 + len(more))}}}",
        r"\toprule",
        head,
        r"\midrule",
    ]
    return "\n".join([*lines, *body, r"\bottomrule", r"\end{tabular}", ""])


def relabelled(names: list[str], labels: Mapping[str, str] | None) -> list[str]:
    """A user's own policy is known with or without its mark."""
    bare = [name.removeprefix(OWN) for name in names]
    if not isinstance(labels := labels or {}, Mapping):
        raise InputError(f"labels must map old labels to new ones, not {labels!r}.")
    for old in (x for x in labels if x not in (*names, *bare)):
        raise InputError(
            f"Nothing has the label {old!r}. The labels are {', '.join(dict.fromkeys(names))}."
        )
    return [str(labels.get(x, labels.get(y, x))) for x, y in zip(names, bare, strict=True)]

"""A log's other columns, as numbers that could explain y."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from fastsemucb_kernels.runtime.arrays import Floats, Ints

from ..errors import InputError
from .layout import BLANKS, Faulty, is_number
from .numbers import parse_numbers
from .reader import Cells, Table
from .typed import Code


class Column(NamedTuple):
    name: str
    #: (rounds, 1), or (rounds, arms) if it differs between the rows of a round.
    values: Floats
    #: Whether the values are codes of categories.
    is_coded: bool
    #: Why it cannot be a control, if it cannot.
    fault: str = ""

    @property
    def may_be_coded(self) -> bool:
        """Whether it was taken for numbers that could as well be codes of three or more kinds."""
        whole = not self.is_coded and (self.values == np.round(self.values)).all()
        return bool(whole and np.unique(self.values).size > 2)

    def as_category(self) -> "Column":
        return self._replace(is_coded=True)

    def regressors(self, most: int) -> Floats | None:
        """A column for each number that varies, or each category but one. None if over `most`."""
        varied = self.values[:, np.ptp(self.values, axis=0) > 0]
        if not self.is_coded or not varied.size:
            return varied if varied.shape[1] <= most else None
        kinds = [np.unique(codes)[1:] for codes in varied.T]
        if sum(map(len, kinds)) > most:
            return None
        return np.hstack([varied[:, [k]] == x for k, x in enumerate(kinds)], dtype=float)


def _are_codes(cells: Cells, rounds: int) -> bool:
    """Of a column's distinct cells. Numbers such as 001 are codes, unless they count the rounds."""
    if cells.size < 2 or any(isinstance(cell, Code) for cell in cells):
        return True
    if all(map(str.isdecimal, cells)) and any(re.match(r"0\d", cell) for cell in cells):
        return cells.size <= rounds / 2
    return sum(map(is_number, cells)) <= 0.5 * cells.size


def read_column(table: Table, column: int, rounds: Ints, arms: Ints) -> Column:
    """`rounds` and `arms` place each row. A round may give its value in just one of its rows."""
    name, (codes, texts) = table.header[column], pd.factorize(table.cells[:, column])
    blank = np.array([text.lower() in BLANKS for text in texts])
    is_coded = _are_codes(texts[~blank], int(rounds.max()) + 1)
    values = np.full((rounds.max() + 1, arms.max() + 1), np.nan)
    try:
        for code in (k for k, text in enumerate(texts) if isinstance(text, Faulty)):
            raise table.error(int(np.argmax(codes == code)), column, f"{texts[code]}.")
        if is_coded:
            spellings = pd.factorize(np.array([text.casefold() for text in texts], object))[0]
            # "NA" or "None" may well be a category.
            values[rounds, arms] = np.where(texts == "", np.nan, spellings)[codes]
        else:
            values[rounds, arms] = parse_numbers(table, [column], [column])[:, 0]
        if not (np.fmax.reduce(values, 1) > (least := np.fmin.reduce(values, 1))).any():
            values = least[:, None]
        if not is_coded and (lacking := np.isnan(values.sum(axis=1))[rounds] & blank[codes]).any():
            raise table.error(int(lacking.argmax()), column, "the number is missing. Fill it in.")
    except InputError as error:
        return Column(name, values, is_coded, str(error))
    return Column(name, np.nan_to_num(values, nan=-1.0 if is_coded else 0.0), is_coded)

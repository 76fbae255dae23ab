"""The ways to read a log between which its data cannot decide."""

from typing import Any, NamedTuple

from .._tables.logs import Log
from .closures import find_closures
from .omissions import Omissions, completed
from .preparation import Prepared, Terms, prepare


class Readings(NamedTuple):
    #: The reading that is reported.
    main: Prepared
    others: list[Prepared]
    #: The columns that explain y, and that the plays may affect.
    columns: tuple[str, ...]
    #: The arms whose zeros may be closures, or an effect of the plays.
    arms: tuple[int, ...]


def find_readings(log: Log, terms: Terms, choose_lags: bool, ignored: tuple[str, ...]) -> Readings:
    """A column that explains y may be a cause of it, as a holiday is, or an effect, as revenue is.

    As a control, the first removes a bias and the second erases every effect. So each such column
    is read both ways: as the only control among them, and as the only one that is none.
    """
    data = prepare(log, terms)
    closures = find_closures(log, data) if data.can_be_checked and not terms.keep_outliers else {}
    terms = terms._replace(closed=tuple(closures))
    main = completed(log, prepare(log, terms) if closures else data, choose_lags)

    def reading(**changes: Any) -> Prepared:
        return completed(log, prepare(log, terms._replace(**changes)), choose_lags)

    # One column may show only when another is controlled for.
    columns, others = tuple[str, ...](), [main]
    while more := Omissions(log, others[-1]).columns(ignored):
        columns += more
        others = [main, reading(controls=terms.controls + columns)]
    alone = [(x,) for x in columns] * (len(columns) > 1)
    all_but = [tuple(y for y in columns if y != x) for x in columns] * (len(columns) > 2)
    others += [reading(controls=terms.controls + chosen) for chosen in alone + all_but]
    if arms := tuple(arm for arm, is_certain in closures.items() if not is_certain):
        others.append(reading(closed=tuple(arm for arm in closures if arm not in arms)))
    # The end of a tail is lost in the noise, so it may always be longer than it looks.
    if decay := main.terms.decay:
        others.append(prepare(log, main.terms._replace(decay=(1 + decay) / 2)))
    return Readings(main, others[1:], columns, arms)

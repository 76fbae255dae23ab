"""The terms that a log calls for beside those that the user named."""

import numpy as np
from scipy.special import fdtrc

from fastsemucb_kernels.runtime.arrays import Floats

from .._tables.layout import key
from .._tables.log_columns import Column
from .._tables.logs import Log
from ..errors import InputError
from .evidence import regress
from .preparation import LEAST_SPARE, Prepared, adstock, filled, late, prepare, weekdays
from .series import basis, centred, quotient, residuals, rest, with_constant

#: How often each test may speak of a log that has nothing wrong.
_FALSE_ALARMS = 0.001
#: Once effects are known to last, leaving out their tail biases their total, and a needless tail
#: only widens its interval. So a tail needs less evidence.
_NEEDLESS_TAILS = 0.1
#: The tails that are tried. Each lasts twice as long as the one before.
_DECAYS = (0.2, 0.6, 0.8, 0.9)
_LONG_DECAY = _DECAYS[2]
#: An effect may set in late, so this many further lags are tried: a week of daily rounds.
_HORIZON = 7


class _Misses:
    """What the regression on z leaves of Σy and of each y."""

    def __init__(self, y: Floats, z: Floats, spent: int) -> None:
        self._span = basis(with_constant(z))
        self._spare, self.values = len(y) - self._span.shape[1] - spent, residuals(self._span, y)

    def p_value(self, columns: Floats, size: Floats, cautious: bool = False) -> float:
        """Return the p-value of an F test of these columns, of which `size` scales the rounding.

        In a short log, columns can fit the noisy rounds and leave only quiet ones to show the
        noise. So a `cautious` test allows for each round's leverage, as HC2 errors do, and takes
        its degrees of freedom from Satterthwaite's rule.
        """
        left = rest(self._span, columns)
        if not (real := np.linalg.norm(left, axis=0) > 1e-7 * np.linalg.norm(size, axis=0)).any():
            return 1.0
        span = basis(left[:, real])
        if (spare := self._spare - span.shape[1]) < 5:
            return 1.0
        # Each round's own miss stands for its variance, so unequal noise raises no alarm.
        inside = span.T @ self.values
        outside = np.square(self.values - span @ inside)
        usual = outside.sum(axis=0) / spare
        shares = np.square(span).mean(axis=1)
        local = shares @ outside * len(outside) / spare
        if cautious:
            free = np.maximum(1 - np.square(np.hstack([self._span, span])).sum(axis=1), 0.2)
            local = np.maximum(local, shares / free @ outside)
            spare = min(spare, 1 / (shares / free @ shares))
        ratios = quotient(np.square(inside).mean(axis=0), np.maximum(usual, local))
        if not usual.any():
            return 1.0
        chances = fdtrc(span.shape[1], spare, ratios)
        return float(2 * min(chances[0], chances.min() * np.count_nonzero(usual)))


class Omissions:
    """Tests of what a prepared log leaves out. A log without noise or spare rounds passes all."""

    def __init__(self, log: Log, data: Prepared) -> None:
        self._log, self._data = log, data
        self._misses = _Misses(data.y, data.z, data.taken.shape[1] - 1)
        self._influence = regress(data.evidence, True)[0].influence

    def _p_value(self, *candidates: Floats, cautious: bool = False) -> float:
        data = self._data
        if not data.can_be_checked:
            return 1.0
        return min(self._misses.p_value(data.alike(x), x[data.rows], cautious) for x in candidates)

    def _summed(self, x: Floats) -> Floats:
        return x @ self._influence[:, None]

    def _of_rewards(self, x: Floats) -> float:
        """A column for each arm is tested as it is, and as one sum, weighted by influence."""
        return self._p_value(x, self._summed(x), cautious=True)

    def lags(self) -> int:
        """Return a lag beyond those taken out that explains y, or 0 if there is none."""
        if not (data := self._data).can_be_checked:
            return 0
        z, first = self._log.z, data.terms.lags + 1
        # A long tail may be too thin to show in any one round. In one arm alone it is as much a
        # long shot as each of the further lags, and shares their false alarms.
        tail = adstock(nearest := late(z, first), _LONG_DECAY)
        if (
            self._p_value(nearest, *(self._summed(x) for x in (nearest, tail)), cautious=True)
            < _FALSE_ALARMS
            or self._p_value(tail, cautious=True) < _FALSE_ALARMS / _HORIZON
        ):
            return first
        # A test is costly, so only the lag whose rewards go most with the misses gets one.
        filtered = data.level.spectrum.whiten(self._misses.values)
        misses, rewards = (quotient(x, x.std(axis=0)) for x in (filtered, centred(z)))
        lag = max(
            range(first + 1, first + _HORIZON),
            key=lambda k: np.power(late(rewards, k)[data.rows].T @ misses, 4).sum(),
        )
        return lag if self._of_rewards(late(z, lag)) < _FALSE_ALARMS / _HORIZON else 0

    def decay(self) -> float:
        """Return the decay of the longer tail that best explains y, or 0 if none does."""
        terms = self._data.terms
        earlier, longer = late(self._log.z, terms.lags + 1), [x for x in _DECAYS if x > terms.decay]
        tests = ((self._of_rewards(adstock(earlier, x)), x) for x in longer)
        p_value, decay = min(tests, default=(1.0, 0.0))
        return decay if p_value < _NEEDLESS_TAILS else 0.0

    def weekly(self) -> bool:
        """Whether y follows the week. Plays that do so too would pass that off as their effect."""
        return self._p_value(weekdays(len(self._log.y)), cautious=True) < _FALSE_ALARMS

    def curvature(self) -> bool:
        """Whether y bends with the size of an arm's reward."""
        squares = np.square(self._log.z)
        typical = quotient(self._influence, np.abs(self._log.z).max(axis=0))
        return self._p_value(squares, squares @ typical[:, None]) < _FALSE_ALARMS

    def interaction(self) -> bool:
        """Whether y bends with the total of a round's rewards."""
        return self._p_value(np.square(self._summed(self._log.z))) < _FALSE_ALARMS

    def _explains(self, column: Column, as_category: bool = False) -> bool:
        log, data, (column, lacking) = self._log, self._data, filled(column)
        if as_category and not column.may_be_coded:
            return False
        column = column.as_category() if as_category else column
        if (x := column.regressors(data.evidence.spare // 2)) is None or not x.size:
            return False
        x = np.hstack([x, lacking])
        x, whole = centred(x), ~np.isnan(log.y).any(axis=1)
        if np.ptp(x[data.rows], axis=0).any() or not data.can_be_checked:
            return self._p_value(x) < _FALSE_ALARMS
        # It varies only in rounds that were set aside, as a rare holiday would.
        whole &= (log.y[:, list(data.terms.closed)] != 0).all(axis=1)
        return _Misses(log.y[whole], log.z[whole], 0).p_value(x[whole], x[whole]) < _FALSE_ALARMS

    def codes(self) -> tuple[str, ...]:
        """The controls of whole numbers that one slope does not fit."""
        terms = self._data.terms
        sloped = set(map(key, terms.controls)) - set(map(key, terms.categories))
        return tuple(
            x.name
            for x in self._log._others
            if key(x.name) in sloped and self._explains(x, as_category=True)
        )

    def columns(self, ignored: tuple[str, ...]) -> tuple[str, ...]:
        """The log's other columns that explain y."""
        log, terms = self._log, self._data.terms
        named = set(map(key, terms.controls + terms.categories + ignored))
        usable = (x for x in log._others if len(x.values) == len(log.y))
        return tuple(
            x.name
            for x in usable
            if key(x.name) not in named
            and (self._explains(x) or self._explains(x, as_category=True))
        )


def _with_late_effects(log: Log, data: Prepared, lags: int) -> Prepared:
    """Prepare the log with these lags, and after them the longest tail that it suggests."""

    def check_room(blocks: int) -> None:
        if data.evidence.spare - blocks * (1 + int(log.z.any(axis=0).sum())) < LEAST_SPARE:
            raise InputError(
                f"Effects last {lags} more round(s) or longer, and the log is too short to "
                "measure their total. Collect more rounds, or give --lags K for the part that "
                "comes within K more rounds."
            )

    check_room(lags - data.terms.lags)
    data = prepare(log, data.terms._replace(lags=lags, decay=0.0))
    while decay := Omissions(log, data).decay():
        check_room(0 if data.terms.decay else 2)
        data = prepare(log, data.terms._replace(decay=decay))
    return data


def completed(log: Log, data: Prepared, choose_lags: bool) -> Prepared:
    """Add levels, a weekly cycle, curvature and late effects while the log calls for them."""
    terms, found = data.terms, Omissions(log, data)
    if codes := found.codes():
        data = prepare(log, terms._replace(categories=terms.categories + codes))
    elif not terms.weekly and found.weekly():
        data = prepare(log, terms._replace(weekly=True))
    elif not terms.curved and found.curvature():
        data = prepare(log, terms._replace(curved=True))
    elif choose_lags and (lags := found.lags()):
        data = _with_late_effects(log, data, lags)
        # Where plays come in runs or on fixed days, a late effect passes for either of these.
        if terms.weekly or terms.curved:
            data = prepare(log, data.terms._replace(weekly=False, curved=False))
    else:
        return data
    return completed(log, data, choose_lags)

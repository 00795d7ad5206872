"""Turns the share of scenarios that meet a check into its chance, by how such shares have turned out at this station.

Scenarios are hourly means, and an alert is raised on single readings, so a share can be too low or too high. The
correction is a logistic regression on the share's log odds (Platt scaling). It starts near none, and is updated once a
day. The chance of a day and the chance of a warning's event are calibrated apart, as are forecasts from the baseline,
from a trained model and from a weather service.
"""

import math
import zlib
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import orjson

from alerts.check import Check
from alerts.outcomes import Outcomes
from ingest.errors import InputError
from ingest.readings import DAY, HOUR
from streaming.pages import PageKey, Pages

_FORMAT = 1
_SCORING_PERIOD = 6 * HOUR
"""One forecast in each such period is followed up, so that hourly and six-hourly forecasting calibrate alike."""
_WEIGHT = 0.2
"""What one outcome counts for. Each day is seen from eight forecasts."""
_INTERCEPT_PRECISION, _SLOPE_PRECISION = 2.0, 10.0
"""How firmly the starting values are held."""
_STARTING_INTERCEPT = {"day": 0.0, "event": -0.4}
"""An event is placed where most scenarios happen to have one, and that choice flatters its share."""
_FLATTEST = 0.2
"""A larger share must never give a smaller chance."""
_DECAY = 0.5 ** (_WEIGHT / 180)
"""With each outcome, so that the last half year or so of uncertain days counts most."""
_PRIOR_CERTAIN_DAYS = 10
_READ_AHEAD = 30 * DAY
_NO_BEARING_ON_CHANCE = {"severity", "warn", "chance", "ahead", "advice", "enabled"}


Subject = Literal["day", "event"]
"""What a chance is of: that a check is met within a day, or that an alert begins near a given time."""
Basis = Literal["baseline", "model", "weather"]
"""What a series' forecast rests on."""


class _Pending(NamedTuple):
    """A share that waits for its outcome, which lies between `start` and `end`."""

    check: str
    subject: Subject
    basis: Basis
    issued: int
    start: int
    end: int
    share: float


_CHECK, _ISSUED, _END = (_Pending._fields.index(name) for name in ("check", "issued", "end"))


@dataclass
class _Curve:
    """The calibration of one check. Shares of exactly 0 and 1 are counted apart, as they have no log odds."""

    intercept: float = 0
    slope: float = 1
    evidence: list[float] = field(default_factory=lambda: [0.0, 0.0, 0.0])
    """The precision that outcomes have added: to the intercept, to both together, and to the slope."""
    certain_days: list[float] = field(default_factory=lambda: [0.0, 0.0])
    surprises: list[float] = field(default_factory=lambda: [0.0, 0.0])
    """Among the days with a share of 0, and of 1: those that turned out the other way."""

    def chances(self, shares: Sequence[float]) -> list[float]:
        """Returns the chance for each share, to three decimals."""
        floor = self.surprises[0] / (self.certain_days[0] + _PRIOR_CERTAIN_DAYS)
        ceiling = 1 - self.surprises[1] / (self.certain_days[1] + _PRIOR_CERTAIN_DAYS)
        on_curve = [self._on_curve(_log_odds(share)) if 0 < share < 1 else share for share in shares]
        return [round(min(max(chance, floor), ceiling), 3) for chance in on_curve]

    def _on_curve(self, log_odds: float) -> float:
        return 1 / (1 + math.exp(-self.intercept - self.slope * log_odds))

    def learn(self, share: float, happened: bool) -> None:
        """Takes one Newton step, from the evidence so far as a normal prior."""
        if share in (0, 1):
            side = int(share)
            self.certain_days[side] = _DECAY * self.certain_days[side] + _WEIGHT
            self.surprises[side] = _DECAY * self.surprises[side] + (_WEIGHT if happened != share else 0)
            return
        odds = _log_odds(share)
        chance = self._on_curve(odds)
        gained, surprise = _WEIGHT * chance * (1 - chance), _WEIGHT * (happened - chance)
        of_intercept, shared, of_slope = self.evidence
        of_intercept, shared = _DECAY * of_intercept + gained, _DECAY * shared + gained * odds
        of_slope = _DECAY * of_slope + gained * odds**2
        self.evidence = [of_intercept, shared, of_slope]
        of_intercept, of_slope = of_intercept + _INTERCEPT_PRECISION, of_slope + _SLOPE_PRECISION
        step = surprise / (of_intercept * of_slope - shared**2)
        self.intercept += step * (of_slope - shared * odds)
        self.slope = max(self.slope + step * (of_intercept * odds - shared), _FLATTEST)


class ChanceCalibration:
    """The calibration of one station's checks, and the shares that wait for their outcomes. It is kept in one page."""

    def __init__(self, pages: Pages, place: tuple[str, str], checks: Sequence[Check], until: int = 0) -> None:
        """`until` is the last issue time that it will be advanced to, if known. It saves reading each day apart."""
        self._pages, self._place, self._until = pages, place, until
        self._outcomes: Outcomes | None = None
        self._in_force = {check.name: check for check in checks}
        self._keys: dict[str, str] = {}
        self.issued = 0
        """The issue time of the last forecast whose shares were kept."""
        self._curves: dict[tuple[str, Subject, Basis], _Curve] = {}
        self._pending: list[Sequence[Any]] = []
        """The fields of each `_Pending`. Most forecasts never look at them."""
        self._has_changed = self._is_behind = False
        for page in pages.read(page_key(place), 0, 0):
            self._load(orjson.loads(page))

    def _load(self, saved: dict[str, Any]) -> None:
        if saved["format"] > _FORMAT:
            raise InputError(f"A calibration of chances has format {saved['format']}, from a newer Ruinwatch.")
        self.issued = saved["issued"]
        self._pending = saved["pending"]
        for key, subject, basis, fields in saved["curves"]:
            self._curves[key, subject, basis] = _Curve(**fields)

    def save(self) -> None:
        """Writes the page, if any shares were kept since it was read. What belongs to no check in force is dropped."""
        if self._has_changed:
            curves = [(key, *rest, vars(curve)) for (key, *rest), curve in self._curves.items() if key in self._checks]
            saved = {"format": _FORMAT, "issued": self.issued, "curves": curves, "pending": self._pending}
            self._pages.write(page_key(self._place), [(0, orjson.dumps(saved))])

    def advance(self, issued: int, quantities: Mapping[str, str], zone: ZoneInfo) -> bool:
        """Moves on to an issue time, and returns whether its shares are to be followed up.

        It learns from the outcomes that were complete when that UTC day began. The same time again is followed up in
        the place of the first. An earlier one, such as a dead sensor's last hour, is left uncalibrated, as the
        calibration knows its future.
        """
        self._is_behind = issued < self.issued
        if issued != self.issued and issued // _SCORING_PERIOD <= self.issued // _SCORING_PERIOD:
            return False
        if issued == self.issued:
            self._pending = [row for row in self._pending if row[_ISSUED] != issued]
        today, is_same_day = issued // DAY * DAY, issued // DAY == self.issued // DAY
        self.issued, self._has_changed = issued, True
        if is_same_day:
            return True
        due = [_Pending._make(row) for row in self._pending if row[_END] <= today and row[_CHECK] in self._checks]
        self._pending = [row for row in self._pending if row[_END] > today]
        if due:
            self._learn(due, quantities, zone)
        return True

    def _learn(self, due: list[_Pending], quantities: Mapping[str, str], zone: ZoneInfo) -> None:
        start, end = min(row.start for row in due), max(row.end for row in due)
        outcomes = self._outcomes
        if outcomes is None or not outcomes.covers(start, end) or outcomes.quantities != quantities:
            read_to = max(end, min(self._until // DAY * DAY, end + _READ_AHEAD))
            outcomes = self._outcomes = Outcomes(self._pages, self._place, quantities, zone, start, read_to)
        lately = outcomes.within(start, end)  # whether an alert begins depends on where its signal is taken up
        alike = defaultdict(list)
        for row in due:
            alike[row.check, row.subject].append(row)
        for (key, subject), rows in alike.items():
            check = self._checks[key]
            if subject == "day":
                happened = [outcomes.of_day(check, row.start) for row in rows]
            else:
                happened = lately.of_onsets(check, *np.array([(row.start, row.end) for row in rows]).T).tolist()
            for row, outcome in zip(rows, happened, strict=True):
                if not math.isnan(outcome):
                    self._curve(key, subject, row.basis).learn(row.share, bool(outcome))

    def _curve(self, key: str, subject: Subject, basis: Basis) -> _Curve:
        if (key, subject, basis) not in self._curves:
            self._curves[key, subject, basis] = _Curve(_STARTING_INTERCEPT[subject])
        return self._curves[key, subject, basis]

    def chance(self, check: Check, subject: Subject, basis: Basis, share: float) -> float:
        """Returns the chance, to three decimals, of what this share of the scenarios shows."""
        return self.chances(check, subject, basis, [share])[0]

    def chances(self, check: Check, subject: Subject, basis: Basis, shares: Sequence[float]) -> list[float]:
        """Returns the `chance` of each share."""
        curve = self._curve(self._key(check), subject, basis)
        return (_Curve(_STARTING_INTERCEPT[subject]) if self._is_behind else curve).chances(shares)

    def follow_up(self, check: Check, subject: Subject, basis: Basis, share: float, start: int, end: int) -> None:
        """Keeps a share until it is known what happened from `start` to `end`."""
        self._pending.append((self._key(check), subject, basis, self.issued, start, end, share))

    def _key(self, check: Check) -> str:
        if check.name not in self._keys:
            self._keys[check.name] = _condition_key(self._in_force[check.name])
        return self._keys[check.name]

    @cached_property
    def _checks(self) -> dict[str, Check]:
        """The checks in force, by their keys."""
        return {self._key(check): check for check in self._in_force.values()}


def page_key(place: tuple[str, str]) -> PageKey:
    return PageKey(*place, "chances")


def _condition_key(check: Check) -> str:
    """Returns a name that changes with the check's thresholds, so that a changed rule is calibrated afresh."""
    return f"{check.name} {zlib.crc32(check.model_dump_json(exclude=_NO_BEARING_ON_CHANCE).encode()):08x}"


def _log_odds(share: float) -> float:
    return math.log(share / (1 - share))

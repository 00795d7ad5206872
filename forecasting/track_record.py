"""How a series' past forecasts turned out.

The track record calibrates the band, measures the live skill, and decides when the baseline is served in place of a
trained model.
"""

import struct
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from forecasting import baseline
from forecasting.band_calibration import LEAD_GROUP, adapt_stretch, stretched
from forecasting.pending_steps import appended, split_off_measured_by
from forecasting.series import HORIZON, HOUR, MEDIAN, QUANTILES, Array, Forecast, Indices
from forecasting.settings import UNTRAINED, ForecastError

SCORING_PERIOD = 6 * HOUR
"""Only one forecast in each such period is scored, so that hourly and six-hourly forecasting calibrate alike."""

_HALF_LIFE = 14 * 24 * HOUR
_FEWEST_TO_COMPARE = 3 * 4 * HORIZON
"""The scored steps that a model needs before it is compared with the baseline: three days' worth."""
_FALLBACK_RATIO = 1.1
"""The baseline takes over when the model's error is above this multiple of the baseline's."""
_MOST_PUT_OFF = 500
"""How many scorings may wait in memory."""
_NO_MODEL = np.full((HORIZON, len(QUANTILES)), np.nan, np.float32)

# A stored record is a header, one `_STATISTICS`, and any number of `_PENDING` rows.
_FORMAT = 1
_HEADER = struct.Struct("<Bqq?")
"""The format, the last issue time that is to be scored, the model's `trained_until`, and `Skill.gave_way`."""
_ERROR_SUMS = np.dtype([("count", "<f8"), ("error", "<f8"), ("baseline_error", "<f8")])
"""The number of scored steps, and the sums of their absolute errors. All three decay with `_HALF_LIFE`."""
_STATISTICS = np.dtype(
    [
        ("log_stretch", "<f8", (3, 2)),  # of the band, by lead group and then by side: below, above
        ("served", _ERROR_SUMS),  # of whatever was served
        ("served_in_band", "<f8"),  # how many of those outcomes lay within the band; it decays likewise
        ("model", _ERROR_SUMS),  # of the present trained model, whether it was served or not
        ("hours_scored", "<f8"),
    ]
)
_PENDING = np.dtype([("hour", "<i4"), ("group", "u1"), ("model", "<f4", 3), ("served", "<f4", 3), ("baseline", "<f4")])
"""A forecast step that waits for its outcome. `model` is NaN if it did not come from the present trained model."""


class Skill(NamedTuple):
    """The recent accuracy of the served forecasts, over steps 1 to 48. An hour counts half as much after two weeks."""

    mae: float
    baseline_mae: float
    coverage: float
    """The share of outcomes within the 10–90 % band."""
    hours: int
    """How many measured hours have been scored, however long ago."""
    gave_way: bool
    """Whether the baseline is being served because the trained model fell behind it."""


class _Scoring(NamedTuple):
    """An issue time at which the steps that have passed are scored on the `measured` hours before it."""

    issued: int
    measured: Array
    decay: float
    """What is left by then of the sums at the scoring before."""


class _Kept(NamedTuple):
    """A forecast that is kept for scoring. `model` is the trained model's quantiles, or NaN."""

    issued: int
    model: Array
    served: Array
    baseline: Array


class TrackRecord:
    """The running scores of one series' forecasts, and the forecasts that still wait for their outcomes.

    Until a model is trained, nothing that is served depends on the scores. They are then worked out only when they are
    read, for many forecasts at once.
    """

    def __init__(self) -> None:
        self._reset()

    def _reset(self) -> None:
        self.issued = 0
        """The issue time of the last forecast that was kept for scoring."""
        self._trained_until = 0
        self._on_baseline = False
        self._statistics = np.zeros(1, _STATISTICS)[0]
        self._pending = np.empty(0, _PENDING)
        self._kept: list[_Kept] = []
        """The newest forecasts, whose steps are not yet among the pending ones."""
        self._scorings: list[_Scoring] = []
        """Those that are still to be done."""
        self._knows_a_model = False

    @classmethod
    def from_bytes(cls, saved: bytes) -> "TrackRecord":
        if saved[0] != _FORMAT:
            raise ForecastError(f"A forecast record has format {saved[0]}, from a newer Ruinwatch. Upgrade to open it.")
        record = cls()
        _, record.issued, record._trained_until, record._on_baseline = _HEADER.unpack_from(saved)
        writable = bytearray(saved)
        record._statistics = np.frombuffer(writable, _STATISTICS, count=1, offset=_HEADER.size)[0]
        record._pending = np.frombuffer(writable, _PENDING, offset=_HEADER.size + _STATISTICS.itemsize)
        has_model_steps = np.count_nonzero(np.isfinite(record._pending["model"]))
        record._knows_a_model = bool(has_model_steps or record._statistics["model"]["count"])
        return record

    def __bytes__(self) -> bytes:
        self._catch_up()
        header = _HEADER.pack(_FORMAT, self.issued, self._trained_until, self._on_baseline)
        return header + self._statistics.tobytes() + self._pending.tobytes()

    @property
    def skill(self) -> Skill | None:
        """The recent accuracy of what was served, or None until a forecast has been scored."""
        self._catch_up()
        served = self._statistics["served"]
        count = served["count"]
        if not count:
            return None
        return Skill(
            mae=float(served["error"] / count),
            baseline_mae=float(served["baseline_error"] / count),
            coverage=float(self._statistics["served_in_band"] / count),
            hours=int(self._statistics["hours_scored"]),
            gave_way=self._on_baseline,
        )

    def serve(self, forecast: Forecast, issued: int, measured: Array, bounds: tuple[float, float]) -> tuple[str, Array]:
        """Returns the model name and quantiles to issue: the forecast with a calibrated band, or else the baseline.

        `measured` is the hours before `issued`, NaN where they were not measured. Earlier forecasts are scored on them.
        `bounds` is the range that is physically possible.

        The same issue time again changes nothing. An earlier one resets the record, which would else know the future.
        """
        if issued < self.issued:
            self._reset()
        is_trained = forecast.model not in UNTRAINED
        if is_trained and not self._knows_a_model:
            self._catch_up()
            self._knows_a_model = True
        if is_trained and forecast.trained_until != self._trained_until:
            self._start_model(forecast.trained_until)
        starts_period = issued // SCORING_PERIOD > self.issued // SCORING_PERIOD
        if starts_period:
            self._scorings.append(_Scoring(issued, measured, decay=0.5 ** ((issued - self.issued) / _HALF_LIFE)))
            if self._knows_a_model or len(self._scorings) >= _MOST_PUT_OFF:
                self._catch_up(bounds)

        name, served = forecast.model, forecast.quantiles
        if is_trained:
            calibrated = stretched(forecast.quantiles, self._statistics["log_stretch"], bounds)
            if not forecast.may_fall_back:
                self._on_baseline = False
            name, served = (baseline.NAME, forecast.baseline) if self._on_baseline else (name, calibrated)

        if starts_period:
            self._kept.append(_Kept(issued, calibrated if is_trained else _NO_MODEL, served, forecast.baseline))
            self.issued = issued
        return name, served

    def replace_served(self, issued: int, quantiles: Array) -> None:
        """Notes that these quantiles were issued in place of what `serve` has just given, so `skill` is theirs."""
        if issued != self.issued:
            return
        if not self._kept:
            self._pending["served"][-HORIZON:] = quantiles
        elif quantiles is not self._kept[-1].served:
            self._kept[-1] = self._kept[-1]._replace(served=quantiles)

    def _start_model(self, trained_until: int) -> None:
        """Forgets the calibration and the errors of the model before."""
        self._catch_up()
        self._trained_until = trained_until
        self._on_baseline = False
        self._statistics["log_stretch"] = 0
        self._statistics["model"] = 0
        self._pending["model"] = np.nan

    def _catch_up(self, bounds: tuple[float, float] | None = None) -> None:
        """Adds the kept forecasts' steps to the pending ones, and does the scorings that were put off.

        A record that knows a model puts none off, and gives the `bounds` of its one scoring.
        """
        if self._kept:
            self._pending, self._kept = appended(self._pending, _steps_of(self._kept)), []
        if not self._scorings:
            return
        issued, measured, decays = zip(*self._scorings, strict=True)
        self._scorings = []
        self._pending, due, outcomes, scoring = split_off_measured_by(self._pending, issued, measured)
        if not len(due):
            return
        truth = outcomes.astype(float)
        self._score_served(due, truth, scoring, decays)
        if self._knows_a_model and bounds:
            from_model = ~np.isnan(due["model"][:, MEDIAN])
            # No band could reach beyond the bounds, so an outcome there must not stretch it.
            self._score_model(due.compress(from_model), truth[from_model].clip(*bounds), decays[-1])

    def _score_served(self, due: np.ndarray, truth: np.ndarray, scoring: Indices, decays: Sequence[float]) -> None:
        """Adds the steps to the sums, scoring by scoring. `scoring` has each step's position among the `decays`."""
        statistics = self._statistics
        low, median, high = due["served"].T
        by_step = None, np.abs(median - truth), np.abs(due["baseline"] - truth), (low <= truth) & (truth <= high)
        by_scoring = [np.bincount(scoring, weights, len(decays)).tolist() for weights in by_step]
        sums = [*statistics["served"].item(), float(statistics["served_in_band"])]
        for decay, *added in zip(decays, *by_scoring, strict=True):
            if added[0]:
                sums = [decay * old + new for old, new in zip(sums, added, strict=True)]
        statistics["served"], statistics["served_in_band"] = tuple(sums[:3]), sums[3]
        statistics["hours_scored"] += len(set(due["hour"].tolist()))

    def _score_model(self, due: np.ndarray, truth: np.ndarray, decay: float) -> None:
        """Calibrates the trained model's band, and decides whether the baseline is served in its place."""
        adapt_stretch(self._statistics["log_stretch"], due["group"], due["model"], truth)
        sums = self._statistics["model"]
        _add_errors(sums, decay, due["model"][:, MEDIAN], due["baseline"], truth)
        if sums["count"] >= _FEWEST_TO_COMPARE:
            allowed_ratio = 1 if self._on_baseline else _FALLBACK_RATIO  # to return, the model must catch up fully
            self._on_baseline = bool(sums["error"] > sums["baseline_error"] * allowed_ratio)


def _steps_of(forecasts: Sequence[_Kept]) -> np.ndarray:
    """Returns the `_PENDING` rows of the forecasts."""
    issued, model, served, seasonal = map(np.array, zip(*forecasts, strict=True))
    steps = np.empty((len(forecasts), HORIZON), _PENDING)
    steps["hour"] = issued[:, None] // HOUR + np.arange(HORIZON)
    steps["group"] = LEAD_GROUP
    steps["model"], steps["served"], steps["baseline"] = model, served, seasonal[..., MEDIAN]
    return steps


def _add_errors(sums: np.void, decay: float, median: Array, baseline_median: Array, truth: np.ndarray) -> None:
    """Multiplies `_ERROR_SUMS` by `decay`, and adds these steps to them, in place."""
    sums["count"] = decay * sums["count"] + len(truth)
    sums["error"] = decay * sums["error"] + np.abs(median - truth).sum()
    sums["baseline_error"] = decay * sums["baseline_error"] + np.abs(baseline_median - truth).sum()

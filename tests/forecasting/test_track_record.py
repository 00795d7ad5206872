"""Calibration of the band, live skill, the fallback to the baseline, and the stored form of a track record."""

import struct

import numpy as np
import pytest

from forecasting.series import HOUR, Forecast
from forecasting.settings import ForecastError
from forecasting.track_record import Skill, TrackRecord
from tests.forecasting.stations import START

BOUNDS = (-100, 100)


def band(median, width):
    return np.tile(np.float32([median - width, median, median + width]), (48, 1))


def serve_for_days(record, forecast, days, every=6, first_day=0):
    """Serves `forecast` again and again, through its saved form, for outcomes that are standard normal."""
    outcomes, served = np.random.default_rng(0).normal(size=9000).astype(np.float32), []
    for hour in range(first_day * 24, (first_day + days) * 24, every):
        served.append(record.serve(forecast, START + hour * HOUR, outcomes[hour : hour + 336], BOUNDS))
        record = TrackRecord.from_bytes(bytes(record))
    return record, served


@pytest.mark.parametrize("width", [0.3, 5])
def test_a_band_of_the_wrong_width_comes_to_hold_four_fifths(width):
    record, served = serve_for_days(TrackRecord(), Forecast("mpformer", band(0, width), band(1, 2), START), 150)
    assert 0.77 < record.skill.coverage < 0.83
    assert served[-1][1][-1] == pytest.approx([-1.28, 0, 1.28], abs=0.25)
    assert all((np.diff(quantiles) > 0).all() for _, quantiles in served)
    assert len(bytes(record)) < 10_000


def test_the_baselines_band_is_left_alone_and_its_skill_is_known():
    record, served = serve_for_days(TrackRecord(), Forecast("seasonal-baseline", band(0, 0.3), band(0, 0.3)), 30)
    np.testing.assert_array_equal(served[-1][1], band(0, 0.3))
    assert record.skill.mae == record.skill.baseline_mae == pytest.approx(0.8, abs=0.06)
    assert record.skill.hours == 30 * 24 - 6
    assert TrackRecord().skill is None


def test_the_baseline_is_served_while_a_model_is_behind_it_and_then_the_model_returns():
    record, served = serve_for_days(
        TrackRecord(), Forecast("mpformer", band(2, 1), band(0.5, 1), START, may_fall_back=True), 10
    )
    assert [served[0][0], served[-1][0], record.skill.gave_way] == ["mpformer", "seasonal-baseline", True]
    np.testing.assert_array_equal(served[-1][1], band(0.5, 1))
    _, served = serve_for_days(
        record, Forecast("mpformer", band(0, 1), band(0.5, 1), START, may_fall_back=True), 60, first_day=10
    )
    assert [served[0][0], served[-1][0]] == ["seasonal-baseline", "mpformer"]


def test_a_model_asked_for_by_name_is_served_even_while_it_is_behind():
    _, served = serve_for_days(TrackRecord(), Forecast("mpformer", band(2, 1), band(0, 1), START), 10)
    assert {name for name, _ in served} == {"mpformer"}


def test_a_new_model_starts_with_a_clean_record():
    record, _ = serve_for_days(
        TrackRecord(), Forecast("mpformer", band(2, 1), band(0, 1), START, may_fall_back=True), 10
    )
    _, served = serve_for_days(
        record, Forecast("nlinear", band(0, 1), band(0, 1), START + HOUR, may_fall_back=True), 1, first_day=10
    )
    assert served[0][0] == "nlinear"
    np.testing.assert_array_equal(served[0][1], band(0, 1))


def test_repeats_and_hourly_forecasting_leave_the_same_record():
    forecast = Forecast("mpformer", band(0, 0.5), band(1, 2), START)
    once, _ = serve_for_days(TrackRecord(), forecast, 5)
    saved = bytes(once)
    once.serve(forecast, once.issued, np.zeros(336, np.float32), BOUNDS)
    assert (
        saved
        == bytes(once)
        == bytes(serve_for_days(once, forecast, 5)[0])
        == bytes(serve_for_days(TrackRecord(), forecast, 5, every=1)[0])
    )


def test_a_record_in_the_released_layout_is_read_and_written_back_unchanged():
    header = struct.pack("<Bqq?", 1, START, START - HOUR, False)
    log_stretch = np.log([2, 3, 4, 5, 6, 7]).astype("<f8").tobytes()
    served_sums = struct.pack("<4d", 10, 20, 30, 8)
    model_sums_and_hours = struct.pack("<4d", 1, 2, 3, 99)
    saved = header + log_stretch + served_sums + model_sums_and_hours
    record = TrackRecord.from_bytes(saved)
    assert record.skill == Skill(mae=2, baseline_mae=3, coverage=0.8, hours=99, gave_way=False)
    forecast = Forecast("mpformer", band(0, 1), band(0, 1), START - HOUR)
    _, quantiles = record.serve(forecast, START, np.zeros(336, np.float32), BOUNDS)
    np.testing.assert_allclose(quantiles[[0, 6, 24]], [[-2, 0, 3], [-4, 0, 5], [-6, 0, 7]], rtol=1e-6)
    assert bytes(record) == saved


def test_a_record_from_a_newer_version_is_refused():
    with pytest.raises(ForecastError, match="newer Ruinwatch"):
        TrackRecord.from_bytes(b"\x02" + bytes(TrackRecord())[1:])


def test_scoring_many_forecasts_at_once_leaves_the_record_that_scoring_each_does():
    random = np.random.default_rng(0)
    outcomes = random.normal(size=2000).astype(np.float32)
    outcomes[random.random(2000) < 0.2] = np.nan
    put_off, each = TrackRecord(), TrackRecord()
    for hour in [*range(0, 200, 5), *range(700, 900, 6)]:  # the gap is longer than a window
        model = "mpformer" if 800 < hour < 850 else "damped-baseline"
        forecast = Forecast(model, band(random.normal(), 1), band(1, 2), START)
        for record in (put_off, each):
            record.serve(forecast, START + hour * HOUR, outcomes[hour : hour + 336], BOUNDS)
            record.replace_served(START + hour * HOUR, band(hour % 3, 1))
        each = TrackRecord.from_bytes(bytes(each))
    assert bytes(put_off) == bytes(each)

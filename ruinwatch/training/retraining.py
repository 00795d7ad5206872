"""The service's training process. It reads one `TrainingRequest` from standard input, and prints what it decided."""

import os
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from pydantic import BaseModel

from forecasting.anchoring import silence_mae
from forecasting.backtest import Run, rolling
from forecasting.description import Estimated, file_name
from forecasting.scores import pinball
from forecasting.series import HOUR, History, VirtualSensor
from forecasting.settings import ForecastError, ForecastSettings
from forecasting.track_record import SCORING_PERIOD
from forecasting.weather.hindcasts import origins
from forecasting.weather.trust import misleading
from forecasting.weather_inputs import trusted
from forecasting.worker import Worker
from ingest.readings import DAY
from ruinwatch.runtime.child_processes import when_parent_ends
from ruinwatch.storage.folder import DataFolder
from ruinwatch.storage.store import Store
from ruinwatch.training.histories import site_histories
from ruinwatch.training.jobs import jobs

if TYPE_CHECKING:
    from forecasting.estimator import Estimator
    from forecasting.trained import TrainedModel

TRIAL = 7 * DAY
"""The newest hours that a challenger is not trained on, so that it can be compared with the champion on them."""
_SHORTEST_TRIAL = 3 * DAY


class TrainingRequest(BaseModel):
    """What the service sends its training process: the site to retrain, and the settings for it."""

    data_dir: Path
    site: str
    settings: ForecastSettings
    virtuals: list[VirtualSensor] = []


def retrain(request: TrainingRequest) -> Iterator[str]:
    """Retrains one site's models, and yields a line on what was decided for each.

    The champion is the model in use. A challenger is trained on all but the last week, and replaces the champion only
    if it wins on hours that neither has seen.
    """
    folder = DataFolder(request.data_dir)
    with Store(folder) as store:
        ((_, stations),) = site_histories(store, {request.site}, None)
    end = max(station.end for station in stations)
    worker = Worker(folder.models, request.settings.model_copy(update={"pretrained": None}))
    for job in jobs(stations, request.virtuals, request.settings):
        champion: TrainedModel | Estimator | None
        if job.virtuals:
            name = file_name(request.site, job.quantity, job.virtuals[0].sources, list(job.virtuals[0].facts))
            worker.reload(path := folder.models / name)
            champion = worker.estimators.get(path)
        else:
            worker.reload(path := folder.models / file_name(request.site, job.quantity))
            champion = worker.models.get(path)
            if champion and champion.description.asked and request.settings.model == "auto":  # by `train --model`
                asked_jobs = jobs(stations, [], request.settings, champion.description.asked)
                job = next(other for other in asked_jobs if other.quantity == job.quantity)
            if champion and champion.by_name and not champion.serves_any:  # the settings now name another model
                champion = None
        subject = f"the virtual sensor of {job.quantity}" if job.virtuals else job.quantity
        start = max(end - TRIAL, champion.description.trained_until) if champion else end
        if champion and end - start < _SHORTEST_TRIAL:
            yield f"{subject}: kept, as it is too recent to be put on trial"
            continue
        try:
            challenger = job.run([station.until(start) for station in stations], lambda done: None)
        except ForecastError as error:
            yield f"{subject}: not trained, as {error}"
            continue
        if champion is None:  # the validation part has already set it against the baseline
            challenger.save(folder.models)
            yield f"{subject}: trained"
            continue
        # A trial scores only the series that both models have, so it could not show this gain.
        if job.virtuals and _estimated_series(challenger) > _estimated_series(champion):
            challenger.save(folder.models)
            yield f"{subject}: replaced, as the new one stands in for more sensors"
            continue
        new_loss, old_loss = _trial_losses(challenger, champion, stations, start)
        verdict = "kept"
        if new_loss < old_loss:
            challenger.save(folder.models)
            verdict = "replaced"
        yield f"{subject}: {verdict}. Loss on trial: new {new_loss:.4g}, old {old_loss:.4g}"


def _estimated_series(model: "TrainedModel | Estimator") -> set[tuple[str, str]]:
    """Returns the (station, sensor) of each series for which a virtual sensor beat the last value."""
    return {(m.station, m.sensor) for m in model.description.members if isinstance(m, Estimated) and m.is_used}


def _trial_losses(
    challenger: "TrainedModel | Estimator",
    champion: "TrainedModel | Estimator",
    stations: Sequence[History],
    start: int,
) -> tuple[float, float]:
    """Returns the challenger's loss and the champion's, each summed over the series that both can be scored on."""
    new, old = (dict(_losses(model, stations, start)) for model in (challenger, champion))
    both = sorted(new.keys() & old.keys())
    return sum(new[series] for series in both), sum(old[series] for series in both)


def _losses(
    model: "TrainedModel | Estimator", stations: Sequence[History], start: int
) -> Iterator[tuple[tuple[str, str], float]]:
    """Yields each (station, sensor) with its loss from `start` on: pinball for forecasts, and MAE for estimates."""
    from forecasting.estimator import Estimator

    for station in stations:
        if isinstance(model, Estimator):
            for member in model.description.members:
                if member.station == station.name and member.sensor in station.hours:
                    hours = np.flatnonzero(station.measured[member.sensor])
                    hours = hours[station.start + hours * HOUR >= start]
                    errors = station.hours[member.sensor][hours] - model.estimate(station, member, hours)
                    if (known := ~np.isnan(errors)).any():
                        yield (station.name, member.sensor), silence_mae(hours[known], errors[known], member.memory)
            continue
        for name, sensor in station.sensors.items():
            if sensor.quantity != model.description.quantity:
                continue
            if run := rolling([model], station, name, start, SCORING_PERIOD):
                yield (station.name, name), _forecast_loss(run, station)


def _forecast_loss(run: Run, station: History) -> float:
    """Returns the mean of two pinball losses: with the weather service, and as if it had failed.

    Both count, so that a model that sees the weather can win by that, but not with any station-only forecast however
    poor. Where a model has no forecast with weather, or the service talked nonsense, its station-only one stands in.
    """
    issues = run.issued // HOUR
    earlier = origins(station.start // HOUR, int(issues[0]))  # they show what is usual, should the whole trial not be
    misled = misleading(station, station.weather, np.concatenate([earlier, issues]))[len(earlier) :]
    believable = trusted(station.weather, issues) & ~misled
    with_weather = np.where(believable[:, None, None] & ~np.isnan(run.with_weather), run.with_weather, run.quantiles)
    return (pinball(run.quantiles, run.truth) + pinball(with_weather, run.truth)) / 2


if __name__ == "__main__":
    if hasattr(os, "nice"):
        os.nice(19)
    received = TrainingRequest.model_validate_json(sys.stdin.buffer.readline())
    when_parent_ends(lambda: os._exit(1))
    for decision in retrain(received):
        print(decision, flush=True)

"""The resident model worker: loads each model once, and answers requests in batches."""

import logging
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import compress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from forecasting import baseline, damped
from forecasting.description import Description, read_description
from forecasting.features import usable
from forecasting.model_watch import ModelWatch
from forecasting.pretrained_loader import PretrainedLoader
from forecasting.series import DIRECTION, RAIN, Array, Forecast, Indices, Request, Sensor, windows_of
from forecasting.settings import UNTRAINED, ForecastError, ForecastSettings

if TYPE_CHECKING:
    from forecasting.estimator import Estimator
    from forecasting.pretrained import Pretrained
    from forecasting.trained import TrainedModel

log = logging.getLogger(__name__)

NOT_FORECAST = dict.fromkeys(RAIN, "rain is not forecast without a weather service") | {
    DIRECTION: "direction is not forecast: a band has no meaning on a circle"
}
"""The quantities that get no forecast, each with the reason that users are shown."""
_MOST_MISSING = 6
"""The hours of the last 24 that may be missing."""
_REQUESTS_PER_BATCH = 1024
"""The requests that are answered together: few enough for their windows to stay in the processor's cache."""


class Worker:
    """Keeps a folder's models loaded, and forecasts with them. Torch is imported only once there is a model to run."""

    def __init__(self, folder: Path, settings: ForecastSettings) -> None:
        self._folder = folder
        self._settings = settings
        self._watch = ModelWatch(folder)
        self.changed_sites: set[str | None] = set()
        """The sites whose models have changed since this was last emptied. None stands for all."""
        self.models: dict[Path, TrainedModel] = {}
        self.estimators: dict[Path, Estimator] = {}
        self.problems: dict[Path, str] = {}
        """What is wrong with each file that could not be loaded."""
        self.pretrained = pretrained_loader(settings)
        if settings.device in ("cuda", "mps"):
            from forecasting.device import choose_device

            choose_device(settings.device)  # raises now if the device is absent

    def forecast(self, requests: Sequence[Request]) -> list[Forecast | str]:
        """Returns each request's forecast, or the reason why there is none, from the model files as they are now."""
        self.refresh()
        return self.forecast_as_loaded(requests)

    @property
    def reads_weather(self) -> bool:
        """Whether any of the loaded models may look at a station's `weather`."""
        return self.pretrained is not None or any(model.description.weather for model in self.models.values())

    def forecast_as_loaded(self, requests: Sequence[Request]) -> list[Forecast | str]:
        """Returns what `forecast` does, from the models as they were at the last `refresh`."""
        untrained = baseline.NAME if self._settings.model == baseline.NAME else damped.NAME
        pretrained = self.pretrained.model if self.pretrained else None
        return forecast(self.models.values(), requests, pretrained, untrained)

    def refresh(self) -> bool:
        """Loads model files that are new or changed, and forgets those that are gone. Returns whether any were.

        It also starts to load the pretrained model, and counts its becoming ready as a change.
        """
        changed = self._watch.changes()
        for name in changed:
            self.reload(self._folder / name)
        has_become_ready = self.pretrained is not None and self.pretrained.poll()
        if has_become_ready:
            self.changed_sites.add(None)
        return bool(changed) or has_become_ready

    def reload(self, path: Path) -> None:
        """Forgets what was loaded from one file, and loads it again if it is there."""
        self.problems.pop(path, None)
        if old := self.models.pop(path, None) or self.estimators.pop(path, None):
            self.changed_sites.add(old.description.site)
        try:
            if path.exists():
                self._load(path)
        except ValueError as error:
            self.changed_sites.add(old.description.site if old else None)
            self.problems[path] = str(error) if isinstance(error, ForecastError) else f"{path.name} is damaged"
            log.warning("%s. The baseline stands in.", self.problems[path])

    def _load(self, path: Path) -> None:
        description = read_description(path)
        self.changed_sites.add(description.site)
        model = self._settings.model
        if isinstance(description, Description) and model in UNTRAINED:
            return
        from forecasting.device import choose_device
        from forecasting.estimator import Estimator
        from forecasting.trained import TrainedModel

        device = choose_device(self._settings.device)
        if isinstance(description, Description):
            self.models[path] = TrainedModel.load(path, description, device, only=None if model == "auto" else model)
        else:
            self.estimators[path] = Estimator.load(path, description, device)


def pretrained_loader(settings: ForecastSettings) -> PretrainedLoader | None:
    """Returns the loader of the pretrained model, or None if the settings name none or ask for a baseline alone."""
    if settings.pretrained is None or settings.model in UNTRAINED:
        return None
    return PretrainedLoader(settings.pretrained, settings.device)


def forecast(
    models: Iterable["TrainedModel"],
    requests: Sequence[Request],
    pretrained: "Pretrained | None" = None,
    untrained: str = damped.NAME,
) -> list[Forecast | str]:
    """Returns each request's forecast, or the reason why there is none.

    The baseline that `untrained` names answers what no trained model does. The pretrained model's forecast goes beside
    each, except that of a model that was asked for by name.
    """
    by_site_and_quantity = {(model.description.site, model.description.quantity): model for model in models}
    answers = []
    for first in range(0, len(requests), _REQUESTS_PER_BATCH):
        batch = _Batch(requests[first : first + _REQUESTS_PER_BATCH])
        batch.run_trained(by_site_and_quantity)
        batch.run_baseline(untrained)
        batch.run_weather_networks()
        if pretrained:
            batch.run_pretrained(pretrained)
        answers += batch.answers()
    return answers


class _Batch:
    """Some requests, and their forecasts so far. Each model is run once, on all the rows that it serves."""

    def __init__(self, requests: Sequence[Request]) -> None:
        self._requests = requests
        self._windows = windows_of(requests)
        kinds: dict[Sensor, int] = {}  # there are few, so what follows from each is worked out once
        kind = np.array([kinds.setdefault(station.sensors[sensor], len(kinds)) for station, sensor in requests])
        self._quantities = np.array([sensor.quantity for sensor in kinds], object)[kind].tolist()
        self._low, self._high = np.array([sensor.bounds for sensor in kinds], np.float32)[kind].T[..., None, None]
        self._stormy = np.array([sensor.quantity in baseline.STORMY for sensor in kinds])[kind]
        self._seasonal = self._possible(baseline.seasonal_baseline(self._windows, self._stormy), slice(None))
        self._reasons = _refusals(self._windows)
        never = np.array([sensor.quantity in NOT_FORECAST for sensor in kinds])[kind]
        self._reasons |= {i: NOT_FORECAST[self._quantities[i]] for i in np.flatnonzero(never).tolist()}
        self._forecasts: dict[int, Forecast] = {}
        self._rows_by_model: dict[TrainedModel, list[int]] = defaultdict(list)

    def answers(self) -> list[Forecast | str]:
        return [self._reasons.get(i) or self._forecasts[i] for i in range(len(self._requests))]

    def run_trained(self, models: Mapping[tuple[str, str], "TrainedModel"]) -> None:
        """Forecasts with the networks that see only the station. `models` is by site and quantity."""
        if not models:
            return
        for i in np.flatnonzero(usable(self._windows)).tolist():
            model = models.get((self._requests[i].station.site, self._quantities[i]))
            if model and i not in self._reasons:
                self._rows_by_model[model].append(i)
        for model, rows in self._rows_by_model.items():
            labels = {i: label for i in rows if (label := model.label(self._requests[i]))}
            trained_until, may_fall_back = model.description.trained_until, not model.by_name
            for i, quantiles in self._run(model.predict, list(labels), f"The model for {model.description.quantity}"):
                self._forecasts[i] = Forecast(labels[i], quantiles, self._seasonal[i], trained_until, may_fall_back)

    def run_baseline(self, name: str) -> None:
        """Answers, with the baseline of this name, all that can be forecast and has no forecast yet."""
        rows = [i for i in range(len(self._requests)) if i not in self._reasons and i not in self._forecasts]
        quantiles = self._seasonal[rows]
        if rows and name == damped.NAME:
            unclipped = damped.damped_baseline(self._windows[rows], self._stormy[rows], quantiles)
            quantiles = self._possible(unclipped, rows)
        self._forecasts |= {i: Forecast(name, each, self._seasonal[i]) for i, each in zip(rows, quantiles, strict=True)}

    def run_weather_networks(self) -> None:
        for model, rows in self._rows_by_model.items():
            if not model.description.weather:
                continue
            labels = {i: label for i in rows if (label := model.weather_label(self._requests[i]))}
            for i in labels:
                self._add(i, trained_until=model.description.trained_until)
            subject = f"The model that sees the weather for {model.description.quantity}"
            for i, quantiles in self._run(model.predict_with_weather, list(labels), subject):
                self._add(i, with_weather=quantiles, weather_model=labels[i])

    def run_pretrained(self, pretrained: "Pretrained") -> None:
        rows = [i for i, each in sorted(self._forecasts.items()) if each.may_fall_back or each.model in UNTRAINED]
        for i, quantiles in self._run(pretrained.predict, rows, "The pretrained model"):
            self._add(i, pretrained=quantiles, pretrained_model=pretrained.name)
        rows = [i for i in rows if self._forecasts[i].with_weather is None]  # the site's own networks do it for less
        for i, quantiles in self._run(pretrained.predict_with_weather, rows, "The pretrained model"):
            self._add(i, pretrained_with_weather=quantiles, pretrained_model=pretrained.name)

    def _add(self, row: int, **fields: Any) -> None:
        self._forecasts[row] = self._forecasts[row]._replace(**fields)

    def _possible(self, quantiles: Array, rows: Indices | list[int] | slice) -> Array:
        """Returns the quantiles of these rows within their physical bounds. It is quicker than `np.clip`."""
        raised = np.maximum(quantiles, self._low[rows])
        return np.minimum(raised, self._high[rows], out=raised)

    def _run(
        self, predict: Callable[[Sequence[Request]], Array], rows: list[int], subject: str
    ) -> Iterable[tuple[int, Array]]:
        """Returns the rows for which a model gave numbers, each with its quantiles. A model that fails gives none."""
        if not rows:
            return []
        try:
            predicted = predict([self._requests[i] for i in rows])
        except Exception:
            log.exception("%s failed. Forecasts go on without it.", subject)
            return []
        is_finite = np.isfinite(predicted).reshape(len(rows), -1).all(axis=1)
        return compress(zip(rows, self._possible(predicted, np.array(rows)), strict=True), is_finite.flat)


def _refusals(windows: np.ndarray) -> dict[int, str]:
    """Returns the reason, by row, for each window that has too few hours to forecast from."""
    present = ~np.isnan(windows)
    length = windows.shape[1]
    ages = np.where(present.any(axis=1), length - present.argmax(axis=1), length)  # in hours since the first value
    missing = 24 - present[:, -24:].sum(axis=1)
    reasons = {}
    for i in np.flatnonzero((ages < 24) | (missing > _MOST_MISSING)).tolist():
        if ages[i] < 24:
            reasons[i] = f"forecasts start after 24 hours of readings, and there are {ages[i]}"
        else:
            reasons[i] = f"too much is missing: {missing[i]} of the last 24 hours, where {_MOST_MISSING} may be"
    return reasons

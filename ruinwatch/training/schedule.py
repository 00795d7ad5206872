"""Keeps the service's models fresh: decides when a site is due for training, and runs that in another process."""

import hashlib
import logging
import os
import subprocess
import sys
import tempfile
import threading
import time
from typing import NamedTuple

from forecasting.description import file_name
from forecasting.model_watch import ModelIndex
from forecasting.series import VirtualSensor
from forecasting.settings import UNTRAINED, ForecastSettings
from forecasting.worker import NOT_FORECAST
from ingest.errors import InputError
from ingest.readings import DAY
from ruinwatch.config.settings import Settings
from ruinwatch.pipeline.model_sensors import virtual_sensors
from ruinwatch.runtime.child_processes import shielded_from_ctrl_c
from ruinwatch.storage.folder import DataFolder
from ruinwatch.storage.stations import SiteReach
from ruinwatch.storage.store import Store, StoredSeries
from ruinwatch.training.retraining import TRIAL, TrainingRequest

log = logging.getLogger(__name__)

ENOUGH_HISTORY = 21 * DAY
"""How much history a series needs before the service trains on it by itself."""
_COMMAND = [sys.executable, "-P", "-m", "ruinwatch.training.retraining"]
_RETRY_AFTER = 3600


class _Failure(NamedTuple):
    retry_at: float
    """On the monotonic clock."""
    problem: str


class RetrainingSchedule:
    """Trains the sites that are due. A training that fails raises nothing: it only shows as `problem`."""

    def __init__(self, settings: Settings) -> None:
        self._settings, self._folder = settings, DataFolder(settings.data_dir)
        self._newest: dict[str, int] = {}
        self._models = ModelIndex(self._folder.models)
        self._not_due: dict[str, SiteReach] = {}
        """How far each site reached when it was last looked at. It stays not due until that or a model file changes."""
        self._failures: dict[str, _Failure] = {}
        self._stopping = threading.Event()

    @property
    def problem(self) -> str | None:
        return "; ".join(failure.problem for failure in list(self._failures.values())) or None

    def cancel(self) -> None:
        """Ends the training that is under way, and starts no other. Any thread may call it."""
        self._stopping.set()

    def train_due_sites(self) -> None:
        """Trains each site that is due, except one that is taking in a backlog or whose training has just failed."""
        if not self._settings.forecast.retrain_days or not self._folder.store.exists():
            return
        self._refresh_models()
        with Store(self._folder) as store:
            for site, reach in store.stations.site_reach(ENOUGH_HISTORY).items():
                catching_up = reach.closed - self._newest.get(site, 0) > DAY
                self._newest[site] = reach.closed
                backing_off = site in self._failures and time.monotonic() < self._failures[site].retry_at
                may_be_due = reach.long_series and reach != self._not_due.get(site)
                if not may_be_due or catching_up or backing_off or self._stopping.is_set():
                    continue
                try:
                    self._train_if_due(store, site)
                    self._not_due[site] = reach
                except (InputError, ChildProcessError) as error:
                    self._not_due.pop(site, None)
                    log.warning("Training at %s failed: %s", site, error)
                    problem = f"training at {site} failed: {error}"
                    self._failures[site] = _Failure(time.monotonic() + _RETRY_AFTER, problem)

    def _refresh_models(self) -> None:
        if self._models.refresh():
            self._not_due.clear()

    def _train_if_due(self, store: Store, site: str) -> None:
        """Trains a site if its models are old enough, if its settings have changed, or if one of its files is damaged.

        Age is measured on the data's own clock, so a site that has gone quiet is not trained over and over.
        """
        forecast, of_site = self._settings.forecast, store.series(site)
        trainable = [k for k in of_site if k.closed - k.first >= ENOUGH_HISTORY and k.quantity not in NOT_FORECAST]
        virtuals = virtual_sensors(self._settings, [known.series for known in of_site])
        if not trainable or (forecast.model in UNTRAINED and not virtuals):
            return
        newest, models = max(known.closed for known in of_site), self._models.forecasters(site)
        covered = {(member.station, member.sensor) for model in models for member in model.members}
        last_trained = max([store.fact(f"trained:{site}") or 0, *(model.trained_until for model in models)])
        # A young site's history grows quickly, and a new sensor should not wait long.
        all_covered = all((known.series.station, known.series.sensor) in covered for known in trainable)
        wait = (last_trained - min(known.first for known in trainable)) // 2 if all_covered else 0
        wait = min(max(wait, TRIAL), forecast.retrain_days * DAY)
        trained_for = store.fact(f"trained_for:{site}") or _fingerprint(ForecastSettings().model, [], [])
        own_files = _file_names(site, of_site, virtuals)
        changed = _fingerprint(forecast.model, virtuals, sorted(self._models.damaged & own_files)) != trained_for
        request = TrainingRequest(data_dir=self._folder.path, site=site, settings=forecast, virtuals=virtuals)
        if (changed or newest - last_trained >= wait) and self._train(request):
            self._failures.pop(site, None)
            self._refresh_models()
            still_damaged = sorted(self._models.damaged & own_files)
            with store.transaction():
                store.set_fact(f"trained:{site}", newest)
                store.set_fact(f"trained_for:{site}", _fingerprint(forecast.model, virtuals, still_damaged))

    def _train(self, request: TrainingRequest) -> bool:
        """Runs the training process. Returns False if it was cancelled, and raises ChildProcessError if it failed."""
        log.info("Training the models of %s", request.site)
        with (
            tempfile.TemporaryFile("w+", encoding="utf-8", errors="replace") as output,
            subprocess.Popen(
                _COMMAND,
                stdin=subprocess.PIPE,
                stdout=output,
                stderr=output,
                env=os.environ | {"OMP_NUM_THREADS": "1", "PYTHONIOENCODING": "utf-8"},
                bufsize=0,
                **shielded_from_ctrl_c(low_priority=True),
            ) as process,
        ):
            assert process.stdin
            process.stdin.write(request.model_dump_json().encode() + b"\n")
            while process.poll() is None:
                if self._stopping.wait(0.2):
                    process.kill()
                    return False
            output.seek(0)
            lines = output.read().splitlines()
        if process.returncode:
            killed = process.returncode < 0 or not lines
            raise ChildProcessError(f"its process ended with status {process.returncode}" if killed else lines[-1])
        for line in lines:
            log.info("%s, %s", request.site, line)
        return True


def _file_names(site: str, of_site: list[StoredSeries], virtuals: list[VirtualSensor]) -> set[str]:
    """Returns the names of the model files that training a site can write. A damaged file does not tell its site."""
    quantities = {(known.series.station, known.series.sensor): known.quantity for known in of_site}
    estimators = (file_name(site, quantities[v.station, v.sensor], v.sources, list(v.facts)) for v in virtuals)
    return {*estimators, *(file_name(site, quantity) for quantity in quantities.values())}


def _fingerprint(model: str, virtuals: list[VirtualSensor], damaged_files: list[str]) -> str:
    """Returns a hash of the things that call for training at once when they change."""
    return "#" + hashlib.sha256(ascii((model, virtuals, damaged_files)).encode()).hexdigest()[:16]

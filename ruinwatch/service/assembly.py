"""The parts of one service process: how they start, follow the settings, report and stop."""

import logging
import threading
from collections.abc import Callable
from contextlib import ExitStack

from ingest.errors import InputError
from ruinwatch.config.live import LiveSettings
from ruinwatch.config.settings import Settings
from ruinwatch.service.loop import Loop
from ruinwatch.service.parts import MakeParts, Part, PartGroup
from ruinwatch.service.web_server import WebServer
from ruinwatch.storage.folder import DataFolder
from ruinwatch.storage.store import Store

log = logging.getLogger(__name__)

_VITAL = ["cleaning", "mqtt", "journal", "serve", "stream", "bridge", "worker start"]
"""While one of these parts has a problem, `/healthz` fails."""
_LONGEST_WAIT_FOR_PARTS = 10


class Service:
    """Collects the parts of one process. They start in the order added, and stop in the reverse when `stack` closes.

    New settings reach them in the reverse order too, so those that bring readings in come first.
    """

    def __init__(self, live: LiveSettings, stack: ExitStack) -> None:
        self.live, self.stack, self.folder = live, stack, DataFolder(live.current.data_dir)
        self.vital = list(_VITAL)
        self.report: Callable[[dict[str, str | None]], object] = lambda problems: None
        """Is called with each part's problem, whenever any of them changes."""
        self.on_new_settings: list[Callable[[Settings], object]] = []
        """Each is called with new settings, before the parts are made anew."""
        self._store: Store | None = None
        self._groups: list[PartGroup] = []
        self._problems: dict[str, Callable[[], str | None]] = {}
        self._reported: dict[str, str | None] = {}
        self._following = Loop("Following the settings", self._follow_settings, idle=0.4)
        self._followed, self._has_followed = live.current, threading.Condition()

    def claim_folder(self) -> None:
        """Makes this the one service on the data folder. It then serves the dashboard, and stores its health there."""
        self.stack.enter_context(self.folder.created().claimed())
        self._store = self.stack.enter_context(Store(self.folder))
        self._store.clear_health()
        self.report = self._store.set_health

    def add(self, name: str, part: Part) -> None:
        """Adds a part that runs on whatever the settings become, under the name that `status` shows."""
        self.add_group(lambda settings, stack: {name: part}, depends_on=lambda settings: None)

    def add_group(
        self,
        make: MakeParts,
        depends_on: Callable[[Settings], object] = lambda settings: settings,
        is_ready: Callable[[], bool] = lambda: True,
    ) -> None:
        """Adds parts that are made anew whenever `depends_on` gives another value. See `PartGroup`."""
        self._groups.append(PartGroup(make, depends_on, self.live.current, is_ready))

    def watch(self, name: str, problem: Callable[[], str | None]) -> None:
        """Adds a problem to the health report, for something that need not be started or stopped."""
        self._problems[name] = problem

    def start(self) -> None:
        """Starts the parts, the reporting of their health, and the web server."""
        web = self._web_server()
        self.live.wait_until_applied = self._wait_until_followed
        own: list[Part] = [self._following, Loop("Reporting health", self._report, idle=0.3)]
        for part in [*self._groups, *own]:
            part.start()
            self.stack.callback(part.stop)
        if web:
            web.start()
            log.info("Ruinwatch is running: http://%s/%s", web.address, "" if self._store else "healthz")

    def _web_server(self) -> WebServer | None:
        """Returns the web server, not yet started. If its port is taken, a role without the store gets None."""
        try:
            web = WebServer(self.live, self._health, self.vital, self._store is not None)
        except InputError as error:
            if self._store:
                raise
            log.warning("%s This role runs without /healthz.", error)
            return None
        self.stack.callback(web.stop)
        return web

    def _follow_settings(self) -> bool:
        """Only the process with the data folder follows its file. The other Kafka roles hear of changes from it."""
        if self._store:
            self.live.follow_file()
        settings = self.live.current
        if settings is not self._followed:
            for tell in self.on_new_settings:
                tell(settings)
        for group in reversed(self._groups):
            group.follow(settings)
        with self._has_followed:
            self._followed = settings
            self._has_followed.notify_all()
        return False

    def _wait_until_followed(self) -> None:
        self._following.wake()
        with self._has_followed:
            self._has_followed.wait_for(lambda: self._followed is self.live.current, _LONGEST_WAIT_FOR_PARTS)

    def _health(self) -> dict[str, str | None]:
        problems = {name: part.problem for group in self._groups for name, part in group.parts.items()}
        of_settings = [self.live.problem, self._following.problem, *(group.problem for group in self._groups)]
        problems["settings" if self._store else "worker's settings"] = next(filter(None, of_settings), None)
        return problems | {name: problem() for name, problem in self._problems.items()}

    def _report(self) -> bool:
        if (problems := self._health()) != self._reported:
            self.report(problems)
            if self._store and (gone := self._reported.keys() - problems.keys()):
                self._store.forget_health(gone)
            self._reported = problems
        return False

"""The HTTP server: health and metrics, and the dashboard where there is a store."""

import asyncio
import socket
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import partial

import uvicorn
from fastapi import FastAPI
from fastapi.responses import JSONResponse, PlainTextResponse

from ingest.errors import InputError
from ingest.setting_types import Address
from ruinwatch.config.live import LiveSettings
from ruinwatch.query.status import read_counts
from ruinwatch.service.metrics import metrics_text
from ruinwatch.web.dashboard.access import Access
from ruinwatch.web.dashboard.app import add_dashboard

Health = Callable[[], dict[str, str | None]]
"""Returns each part's problem."""


def web_application(live: LiveSettings, health: Health, vital: list[str], has_store: bool) -> FastAPI:
    """Returns the application. `vital` names the parts whose problems make `/healthz` fail."""
    app = FastAPI(openapi_url=None)
    access = Access(live, has_login=has_store)
    app.middleware("http")(access)
    if has_store:
        add_dashboard(app, live, access)

    @app.get("/healthz", include_in_schema=False)
    def healthz() -> JSONResponse:
        failing = [part for part, problem in health().items() if problem and part in vital]
        return JSONResponse({"ok": not failing, "failing": failing}, 503 if failing else 200)

    @app.get("/metrics", include_in_schema=False)
    def metrics() -> PlainTextResponse:
        return PlainTextResponse(metrics_text(health(), read_counts(live.current) if has_store else None))

    return app


class _QuietServer(uvicorn.Server):
    """Wakes once a second, to renew the date in its headers. Uvicorn's own wakes ten times, to ask whether to exit."""

    _wake: Callable[[], object] | None = None

    async def main_loop(self) -> None:
        woken = asyncio.Event()
        self._wake = partial(asyncio.get_running_loop().call_soon_threadsafe, woken.set)
        while not await self.on_tick(0):
            with suppress(TimeoutError):
                async with asyncio.timeout(1):
                    await woken.wait()

    def ask_to_exit(self) -> None:
        self.should_exit = True
        if self._wake:
            with suppress(RuntimeError):  # it has exited already
                self._wake()


class WebServer:
    """Serves HTTP in a thread of its own. It takes its port when it is made, and raises InputError if it cannot."""

    def __init__(self, live: LiveSettings, health: Health, vital: list[str], has_store: bool) -> None:
        app, address = web_application(live, health, vital, has_store), live.current.web.listen
        try:
            family = socket.AF_INET6 if ":" in address.host else socket.AF_INET
            self._socket = socket.create_server(address, family=family)
        except OSError as error:
            cause = str(error.strerror).partition(" (")[0].lower()
            raise InputError(
                f"The web server cannot listen on {address}: {cause}. Change listen under [web]."
            ) from None
        # Connections inherit this. Without it, each answer on a kept connection waits 40 ms for an acknowledgement.
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.address = Address(address.host, self._socket.getsockname()[1])
        config = uvicorn.Config(app, log_config=None, log_level="error", timeout_graceful_shutdown=2, ws="none")
        self._server = _QuietServer(config)
        self._thread = threading.Thread(target=self._server.run, args=([self._socket],), name="web", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        self._server.ask_to_exit()
        if self._thread.is_alive():
            self._thread.join()
        self._socket.close()

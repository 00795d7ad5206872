"""Finds out whether each site has exactly one `serve`. Each announces itself in the topic `models`."""

import json
import logging
import time
import uuid
from contextlib import suppress
from typing import NamedTuple

from ruinwatch.config.kafka import MAIN_SERVE
from ruinwatch.kafka import wire
from ruinwatch.kafka.cluster import Cluster
from ruinwatch.kafka.keyed_records import FACT_PREFIX, KeyedRecord
from ruinwatch.kafka.sender import Sender

log = logging.getLogger(__name__)

_KEY = FACT_PREFIX + "serve"
_EVERY = 10
_ABSENT_AFTER = 45
"""In seconds by the listener's own clock, so the machines' clocks need not agree."""


class _Answer(NamedTuple):
    """What one `serve` says of itself."""

    name: str
    run: str
    """Differs for each process."""
    serve_by_site: dict[str, str]


class RollCall:
    """Announces this `serve` and listens for the others. Call it every second or so."""

    def __init__(self, cluster: Cluster) -> None:
        self._kafka, self._sender, self._record = cluster.settings, Sender(cluster), KeyedRecord(cluster, _KEY)
        self._own = _Answer(self._kafka.serve_name, uuid.uuid4().hex, self._kafka.serve_by_site)
        self._heard: dict[str, tuple[_Answer, float]] = {}
        """The last answer under each name, and when it came."""
        self._listening_since: float | None = None
        self._announced_at = -float("inf")
        self.problem: str | None = None

    def __call__(self) -> bool:
        arrived, now = self._record.update(), time.monotonic()
        if self._listening_since is None:  # what was there already may be of any age
            self._listening_since, arrived = now, []
        for value in arrived:
            with suppress(ValueError, TypeError):
                answer = _Answer(*json.loads(wire.decode(value, wire.ModelFile).content))
                if answer.run != self._own.run:
                    self._heard[answer.name] = answer._replace(serve_by_site=dict(answer.serve_by_site)), now
        if now - self._announced_at >= _EVERY:
            self._sender.send([self._record.member(self._own.name, json.dumps(self._own).encode())])
            self._announced_at = now
        running = [answer for answer, at in self._heard.values() if now - at < _ABSENT_AFTER]
        problems = [*filter(None, map(self._conflict, running))]
        if now - self._listening_since >= _ABSENT_AFTER:
            problems += self._absences({self._own.name, *(answer.name for answer in running)})
        if (problem := "; ".join(problems) or None) and problem != self.problem:
            log.warning("Serves: %s", problem)
        self.problem = problem
        return False

    def close(self) -> None:
        self._record.close()

    def _conflict(self, other: _Answer) -> str | None:
        if other.name == self._own.name:
            return f'another serve is also named "{other.name}", so its sites are served twice. Set [kafka] serve_name'
        ours, theirs = self._own.serve_by_site, other.serve_by_site
        if ours != theirs:
            disputed = sorted(site for site in ours.keys() | theirs.keys() if ours.get(site) != theirs.get(site))
            return (
                f'the serve "{other.name}" has other [kafka.serve_sites], so {", ".join(disputed)} may be served twice '
                "or not at all. Make them the same, and restart"
            )
        return None

    def _absences(self, running: set[str]) -> list[str]:
        sites = {MAIN_SERVE: ["the sites that are not listed"], **self._kafka.serve_sites}
        return [
            f'the serve "{name}" is not running, so nobody serves {", ".join(sites[name])}'
            for name in sites
            if name not in running
        ]

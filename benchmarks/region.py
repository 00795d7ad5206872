"""The simulated work of the stream and ingest benchmarks, and their stopwatch."""

import json
import re
import socket
import statistics
import struct
import time
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import psutil

from ingest.readings import Floats
from tests.support.servers import DOCKER, Mosquitto

START, SCORING_PERIOD = 1_714_521_600, 600
STATIONS, STATIONS_A_SITE = 100, 10
TURNS = 5
"""How often each side is timed. They take turns, because a shared machine's speed drifts."""
SENSORS = {  # mean, daily swing, noise
    "air_temperature": (12, 8, 0.3),
    "surface_temperature": (15, 10, 0.4),
    "soil_temperature": (11, 2, 0.05),
    "relative_humidity": (50, -15, 1),
    "wind_speed": (4, 1, 0.4),
    "wind_direction": (200, 40, 15),
    "pressure": (870, 1, 0.1),
    "crack_width": (3, 0.1, 0.02),
}


Sent = list[tuple[str, bytes]]


class Round(NamedTuple):
    """What all stations measure at one time."""

    time: int
    values: dict[str, Floats]
    """By sensor, one for each station."""

    @property
    def stations(self) -> int:
        return len(next(iter(self.values.values())))

    def messages(self) -> Sent:
        """Returns one message for each station, with all its sensors."""
        sent = []
        for number, row in enumerate(np.column_stack([*self.values.values()]).round(2).tolist()):
            site, station = divmod(number, STATIONS_A_SITE)
            payload = json.dumps({"time": self.time, **dict(zip(self.values, row, strict=True))}, separators=(",", ":"))
            sent.append((f"ruinwatch/site-{site}/wall-{station}", payload.encode()))
        return sent


def fair_rounds(rounds: int, stations: int, start: int, step: int) -> Iterator[Round]:
    """Yields rounds of fair weather, each `step` seconds after the last."""
    mean, swing, noise = np.array(list(SENSORS.values())).T
    random = np.random.default_rng(0)
    for at in range(start, start + rounds * step, step):
        values = mean + swing * np.sin(at / 86400 * 2 * np.pi) + noise * random.normal(size=(stations, len(SENSORS)))
        yield Round(at, dict(zip(SENSORS, values.T, strict=True)))


def messages(rounds: int, stations: int = STATIONS, start: int = START, step: int = SCORING_PERIOD) -> Sent:
    """In each round, `step` seconds after the last, every station sends one message with all its sensors."""
    return [message for each in fair_rounds(rounds, stations, start, step) for message in each.messages()]


def broker() -> Mosquitto:
    """With as many messages in flight as `docker/` allows."""
    (in_flight,) = re.findall(r"(?m)^max_inflight_messages.*", (DOCKER / "mosquitto/mosquitto.conf").read_text())
    return Mosquitto(f"allow_anonymous true\n{in_flight}")


def flood(mosquitto: Mosquitto, sent: Sent) -> None:
    """Publishes at QoS 1, many times faster than paho, so that a subscriber is not held still for long."""
    with socket.create_connection(("127.0.0.1", mosquitto.port)) as connection, connection.makefile("rb") as answers:
        connection.sendall(b"\x10\x0c\x00\x04MQTT\x04\x02\x00\x00\x00\x00")
        assert answers.read(4) == b"\x20\x02\x00\x00"
        for at in range(0, len(sent), 1000):
            bodies = [
                struct.pack(f"!H{len(topic)}sH", len(topic), topic.encode(), number) + payload
                for number, (topic, payload) in enumerate(sent[at : at + 1000], 1)
            ]
            connection.sendall(b"".join(bytes([0x32, len(b) % 128 + 128, len(b) // 128]) + b for b in bodies))
            answers.read(4 * len(bodies))


class Rate(NamedTuple):
    """Readings a second."""

    wall: float
    cpu: float

    def __str__(self) -> str:
        return f"{self.wall:9,.0f} readings/s, {self.cpu:9,.0f} a CPU second"


def median(rates: Sequence[Rate]) -> Rate:
    return Rate(*map(statistics.median, zip(*rates, strict=True)))


def beside(rates: Sequence[Rate], peer_rates: Sequence[Rate]) -> str:
    """The median ratio of the turns, with the lowest and the highest."""
    ratios = [Rate(a.wall / b.wall, a.cpu / b.cpu) for a, b in zip(rates, peer_rates, strict=True)]
    wall, cpu = (f"{statistics.median(r):.2f} ({min(r):.2f} to {max(r):.2f})" for r in zip(*ratios, strict=True))
    return f"{wall} times its rate, and {cpu} by CPU"


def cpu_seconds(process: psutil.Process) -> float:
    """What a process and its children have taken so far, those that have ended among them."""
    return sum(sum(each.cpu_times()[:4]) for each in (process, *process.children(recursive=True)))


def timed(pid: int, count: int, load: Callable[[], object], wait: Callable[[], object]) -> Rate:
    """Holds a ready process still while `count` messages are queued, then times it until `wait` returns."""
    family = [psutil.Process(pid), *psutil.Process(pid).children(recursive=True)]

    def cpu() -> float:
        return sum(sum(process.cpu_times()[:2]) for process in family)

    for process in family:
        process.suspend()
    try:
        load()
        began, used = time.perf_counter(), cpu()
    finally:
        for process in family:
            process.resume()
    wait()
    return Rate(count * len(SENSORS) / (time.perf_counter() - began), count * len(SENSORS) / (cpu() - used))

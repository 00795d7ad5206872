"""The process that holds the Faust app.

Its one argument is a folder that Faust may write in.
It reads its cluster and its work from standard input, and stops when that closes, so it never outlives its parent.
Each line that it writes is a JSON pair: a log level and a text, or 0 and its present problem.
"""

import asyncio
import json
import logging
import os
import pickle
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path

from ruinwatch.kafka.changelog_topic import PagesTopic
from ruinwatch.kafka.cluster import Cluster
from ruinwatch.runtime.child_processes import when_parent_ends
from ruinwatch.runtime.gc_tuning import tune_garbage_collector
from streaming.batches import Work
from streaming.faust_app import FaustStream

_SECONDS_TO_STOP = 8
_PROBLEM = 0
"""Stands in place of the log level, in a line that reports the present problem."""


def _write_to_parent(level: int, text: str | None) -> None:
    with suppress(OSError):  # the parent has gone
        os.write(1, json.dumps([level, text]).encode() + b"\n")


class _ToParent(logging.Handler):
    """Passes log records to the parent process, which logs them."""

    def emit(self, record: logging.LogRecord) -> None:
        _write_to_parent(record.levelno, self.format(record))


def _stop(stopping: threading.Event) -> None:
    """Asks the app to stop, and ends the process if it does not stop in time."""
    stopping.set()
    time.sleep(_SECONDS_TO_STOP)
    os._exit(0)


async def _run(cluster: Cluster, work: Work, stopping: threading.Event) -> None:
    """Runs the app and reports each change of its problem. Then it leaves the group, and ends the process."""
    options = cluster.faust_options() | {"datadir": Path(sys.argv[1])}
    topics = cluster.topics
    stream = FaustStream(cluster.group("stream"), topics.readings, topics.pages, options, work, PagesTopic(cluster))
    running = asyncio.create_task(stream.run(stopping))
    reported = stream.problem
    while not running.done():
        await asyncio.wait([running], timeout=0.5 if reported is None else 0.1)
        if stream.problem != reported:
            reported = stream.problem
            _write_to_parent(_PROBLEM, reported)
    if error := running.exception():
        _write_to_parent(_PROBLEM, f"Faust stopped: {str(error) or type(error).__name__}")
    status = 1 if error else 0
    threading.Timer(3, os._exit, [status]).start()  # in case leaving hangs
    with suppress(Exception):
        await stream.leave()
    os._exit(status)


def main() -> None:
    tune_garbage_collector()
    try:
        cluster, work = pickle.load(sys.stdin.buffer)
    except EOFError:
        return
    logging.basicConfig(level=logging.INFO, format="%(message)s", handlers=[_ToParent()])
    for noisy in ("faust", "mode", "aiokafka", "asyncio"):
        logging.getLogger(noisy).setLevel(logging.CRITICAL)
    stopping = threading.Event()
    when_parent_ends(lambda: _stop(stopping))
    sys.stdout = sys.stderr = Path(os.devnull).open("w")  # noqa: SIM115  Faust prints the errors that it also raises
    try:
        asyncio.run(_run(cluster, work, stopping))
    except Exception as error:
        _write_to_parent(_PROBLEM, f"Faust could not start: {type(error).__name__}: {error}")
    os._exit(1)


if __name__ == "__main__":
    main()

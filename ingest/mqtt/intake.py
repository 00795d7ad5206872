"""Makes messages durable in groups, and only then lets them be acknowledged."""

import logging
import math
import threading
import time
from collections.abc import Callable

from ingest.readings import Message

log = logging.getLogger(__name__)

_MOST_QUEUED = 10_000
_GROUP_SIZE = 10
"""How many messages are worth a flush. It is half of what Mosquitto sends by default before it waits for an answer."""
_LONGEST_WAIT, _SMALLER_FOR = 0.5, 10
_BACKLOG, _LULL = 50, 0.01
"""So many queued messages show a backlog, which has ended when none comes for so many seconds."""
_SURELY_FILLING = 0.9
"""The share of a group's time for which the next is taken to be filling. Under 1, it follows a rate that rises."""


class Intake:
    """A queue of messages, and a thread that stores and then acknowledges them.

    One disk flush serves all the messages that came since the last. The queue is bounded, so a slow or full disk slows
    the broker instead of filling memory.
    """

    def __init__(self, store: Callable[[list[Message]], None]) -> None:
        """`store` must return only once the messages are durable. If it raises, it is tried again."""
        self._store = store
        self._messages: list[Message] = []
        self._acknowledgements: list[Callable[[], object]] = []
        self._group_size = _GROUP_SIZE
        self._taken_at = self._smaller_until = self._filling_until = -math.inf
        self._changed = threading.Condition()
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name="intake", daemon=True)
        self.problem: str | None = None
        """Why messages cannot be stored now, or None if they can."""

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        """Stores and acknowledges what is queued. Whatever comes later is left to be delivered again."""
        with self._changed:
            self._stopping.set()
            self._changed.notify_all()
        self._thread.join()

    def submit(self, message: Message, acknowledge: Callable[[], object]) -> float:
        """Queues a message, and waits if the queue is full. `acknowledge` is called once it is durable.

        Returns the seconds for which further messages may be held back: at their present rate, they would wait here.
        """
        with self._changed:
            while len(self._messages) >= _MOST_QUEUED and not self._stopping.is_set():
                self._changed.wait()
            if not self._stopping.is_set():
                self._messages.append(message)
                self._acknowledgements.append(acknowledge)
                if len(self._messages) in (1, self._group_size):
                    self._changed.notify_all()
            return 0 if self._is_group_ready() else max(self._filling_until - time.monotonic(), 0)

    def _run(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._messages or self._stopping.is_set())
                self._wait_for_group()
                messages, acknowledgements = self._messages, self._acknowledgements
                self._messages, self._acknowledgements = [], []
                self._changed.notify_all()
            if not (messages and self._store_with_retries(messages)):
                return
            for acknowledge in acknowledgements:
                acknowledge()

    def _wait_for_group(self) -> None:
        """Waits for more messages to share the flush, unless the last flush is long enough ago.

        A sender may itself be waiting for acknowledgements. So if a group does not fill, the next ones are no larger.
        """
        now = time.monotonic()
        if now >= self._smaller_until:
            self._group_size = _GROUP_SIZE
        wait = self._taken_at + _LONGEST_WAIT - now
        if wait > 0 and not self._changed.wait_for(self._is_group_ready, wait):
            self._group_size, self._smaller_until = len(self._messages), now + _SMALLER_FOR
        self._gather_backlog()
        before, self._taken_at = self._taken_at, time.monotonic()
        is_steady = _GROUP_SIZE <= len(self._messages) < _BACKLOG  # with fewer, the sender may be waiting for us
        self._filling_until = self._taken_at + is_steady * _SURELY_FILLING * min(self._taken_at - before, _LONGEST_WAIT)

    def _gather_backlog(self) -> None:
        """Waits while a backlog keeps coming. The more readings of a station a group has, the less each costs."""
        seen = _BACKLOG - 1
        while seen < len(self._messages) < _MOST_QUEUED and time.monotonic() < self._taken_at + _LONGEST_WAIT:
            seen = len(self._messages)
            self._changed.wait(_LULL)

    def _is_group_ready(self) -> bool:
        return len(self._messages) >= self._group_size or self._stopping.is_set()

    def _store_with_retries(self, messages: list[Message]) -> bool:
        """Tries once a second to store the messages. Returns False if the intake is stopped before that succeeds."""
        while True:
            try:
                self._store(messages)
            except Exception as error:
                if self.problem is None:
                    log.error("Messages cannot be stored, so they are not acknowledged: %s", error)
                self.problem = f"cannot store messages: {error}"
                if self._stopping.wait(1):
                    return False
            else:
                self.problem = None
                return True

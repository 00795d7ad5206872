"""The built-in broker, for a site that has none.

amqtt keeps nothing on disk, and drops messages that it has acknowledged but not yet passed on. So Ruinwatch does not
subscribe to it. Each message goes to the intake from inside the broker, before the gateway is acknowledged.
"""

import asyncio
import hmac
import logging
import re
import ssl
import threading
import time
from collections.abc import Sequence
from concurrent.futures import Future
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from amqtt.broker import Broker
from amqtt.contexts import BrokerConfig, ListenerConfig
from amqtt.errors import BrokerError
from amqtt.plugins.base import BaseAuthPlugin
from paho.mqtt.client import topic_matches_sub

from ingest.errors import InputError
from ingest.mqtt.intake import Intake
from ingest.mqtt.settings import MqttSettings
from ingest.readings import Message
from ingest.tls import tls_context

log = logging.getLogger(__name__)

_matches = lru_cache(4096)(topic_matches_sub)


class BuiltInBroker:
    """An MQTT broker in a thread of its own. Messages that match the filters in `topics` go to the intake."""

    def __init__(self, settings: MqttSettings, topics: Sequence[str], intake: Intake) -> None:
        self.address = settings.listen
        self.problem: str | None = None
        self._settings = settings
        self.topics = topics
        self._intake = intake
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, name="broker", daemon=True)
        self._broker: Any = None

    def start(self) -> None:
        """Returns once the broker listens. Raises `InputError` if it cannot."""
        for noisy in ("amqtt", "transitions"):
            logging.getLogger(noisy).setLevel(logging.CRITICAL)
        if self._settings.tls:
            tls_context(self._settings, ssl.Purpose.CLIENT_AUTH, "mqtt")  # only to check the files
        self._thread.start()
        try:
            asyncio.run_coroutine_threadsafe(self._listen(), self._loop).result()
        except BrokerError as error:
            self._loop.call_soon_threadsafe(self._loop.stop)
            text = str(getattr(error.__cause__, "strerror", None) or error)
            cause = re.split(r": |] ", text)[-1]  # before it stand the address and, in newer Pythons, "[errno 98]"
            raise InputError(
                f"The built-in MQTT broker cannot listen on {self.address}: {cause}. "
                "Change listen under [mqtt], or set url to use a broker that is already running."
            ) from None
        log.info("The built-in MQTT broker listens on %s", self.address)

    def stop(self) -> None:
        try:
            asyncio.run_coroutine_threadsafe(self._broker.shutdown(), self._loop).result(timeout=3)
        except TimeoutError:
            log.debug("A gateway did not hang up in time")
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()

    def accepts_login(self, username: str | None, password: str | None) -> bool:
        """Returns whether a gateway may connect. With no password in the settings, any may."""
        expected_name, expected_password = self._settings.login
        if expected_password is None:
            return True
        name_matches = expected_name in (None, username)
        if name_matches and hmac.compare_digest((password or "").encode(), expected_password.encode()):
            return True
        log.warning("A gateway was refused: wrong username or password")
        return False

    def submit(self, topic: str, payload: bytes) -> Future[None]:
        """Hands a message to the intake, and returns a future that is done once the message is durable.

        If the topic is not one of Ruinwatch's, the future is done at once.
        """
        durable: Future[None] = Future()
        durable.set_running_or_notify_cancel()  # a gateway that hangs up does not take its message back
        if any(_matches(topic_filter, topic) for topic_filter in self.topics):
            self._intake.submit(Message(time.time(), topic, payload), lambda: durable.set_result(None))
        else:
            durable.set_result(None)
        return durable

    async def _listen(self) -> None:
        settings = self._settings
        listener = ListenerConfig(
            bind=str(self.address), ssl=settings.tls, certfile=settings.cert_file, keyfile=settings.key_file
        )
        plugins = {f"{__name__}.GatewayAuthPlugin": {"broker": self}}
        self._broker = Broker(BrokerConfig({"default": listener}, plugins=plugins))
        await self._broker.start()


class GatewayAuthPlugin(BaseAuthPlugin):
    """An amqtt plugin that checks a gateway's password, and routes what it then publishes through the intake."""

    @dataclass
    class Config:
        broker: BuiltInBroker

    async def authenticate(self, *, session: Any) -> bool:
        if not self.config.broker.accepts_login(session.username, session.password):
            return False
        if not isinstance(session.delivered_message_queue, _DurableQueue):
            session.delivered_message_queue = _DurableQueue(self.config.broker)
        return True


class _DurableQueue(asyncio.Queue[Any]):
    """A session's queue of incoming messages, whose `put` returns only once the message is durable.

    amqtt awaits `put` and then acknowledges. For QoS 0 it calls `put_nowait`.
    """

    def __init__(self, broker: BuiltInBroker) -> None:
        super().__init__()
        self._broker = broker

    async def put(self, item: Any) -> None:
        await asyncio.wrap_future(self._broker.submit(item.topic, bytes(item.data)))
        super().put_nowait(item)

    def put_nowait(self, item: Any) -> None:
        self._broker.submit(item.topic, bytes(item.data))
        super().put_nowait(item)

"""Takes messages from an external broker, which keeps them while Ruinwatch is away."""

import logging
import select
import socket
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from paho.mqtt.client import Client, ConnectFlags, MQTTMessage, topic_matches_sub
from paho.mqtt.reasoncodes import ReasonCode

from ingest.mqtt.client import new_client
from ingest.mqtt.intake import Intake
from ingest.mqtt.settings import MqttSettings
from ingest.readings import Message
from ingest.tls import connection_problem
from ingest.topics import NATIVE_FILTER, filters_matching

log = logging.getLogger(__name__)

_CONNECTING = "connecting"
_SECONDS_TO_UNSUBSCRIBE = 3
_MOST_TOPICS_REMEMBERED = 100_000


class Subscriber:
    """Subscribes with a persistent session, at QoS 1 if the broker has it, and hands messages to the intake.

    It reconnects by itself, with back-off. `client_id` is used unless the settings name one.
    """

    def __init__(self, settings: MqttSettings, client_id: str, topics: Sequence[str], intake: Intake) -> None:
        client_id = settings.client_id or client_id
        self.address, self.topics = settings.address, topics
        self.session_name = f"mqtt/{self.address}/{client_id}"
        self.problem: str | None = _CONNECTING
        """Why no messages can come now, or None while it is subscribed."""
        self.new_sessions: deque[tuple[float | None, float]] = deque()
        """For each time that the broker had no session: `subscribed_until` before that, and when the new one began."""
        self.when_subscribed: Callable[[], object] = lambda: None
        """Is called each time that the broker has answered the subscriptions."""
        self._intake = intake
        self._connection_number = 0
        self._stopping = self._is_subscribed = self._is_session_new = False
        self._last_subscribed: float | None = None
        self._seen_topics: set[str] = set()
        self._unsubscribed: deque[int] = deque(maxlen=100)
        """The ids of the latest requests to unsubscribe that the broker has confirmed."""
        self._confirmed = threading.Condition()
        self._heard_at = 0.0
        self._client = new_client(settings, session=client_id)
        self._client.on_socket_open = self._on_socket_open
        self._client.on_log = self._on_log
        self._client.on_message = self._on_message
        self._client.on_unsubscribe = self._on_unsubscribe
        self._client.on_connect = self._on_connect
        self._client.on_connect_fail = self._on_connect_fail
        self._client.on_subscribe = self._on_subscribe
        self._client.on_disconnect = self._on_disconnect

    @property
    def subscribed_until(self) -> float | None:
        """When the broker was last heard from while subscribed, or None if it has not subscribed yet."""
        return self._heard_at if self._is_subscribed else self._last_subscribed

    def start(self) -> None:
        self._client.connect_async(*self.address, keepalive=30)
        self._client.loop_start()

    def stop(self) -> None:
        self._stopping = True
        self._client.disconnect()
        self._client.loop_stop()

    def unsubscribe(self, filters: list[str]) -> bool:
        """Takes filters out of the session, and returns whether the broker has confirmed that."""
        if not self._is_subscribed:  # the new filters come first, so that a topic in both is never missed
            return False
        _, request = self._client.unsubscribe(filters)
        with self._confirmed:
            return self._confirmed.wait_for(lambda: request in self._unsubscribed, _SECONDS_TO_UNSUBSCRIBE)

    def _on_connect(self, client: Client, _data: object, flags: ConnectFlags, reason: ReasonCode, _p: object) -> None:
        if reason.is_failure:
            self._report(f"the broker at {self.address} refused the connection: {reason}")
        else:
            self._is_session_new |= not flags.session_present  # it stays set if this connection ends too soon
            client.subscribe([(topic, 1) for topic in self.topics])

    def _on_connect_fail(self, _client: Client, _data: object) -> None:
        cause = sys.exc_info()[1]  # paho calls this while it handles the error
        self._report(f"cannot reach the broker at {self.address}: {connection_problem(cause or ConnectionError())}")

    def _on_subscribe(self, _client: Client, _data: object, _id: int, codes: list[ReasonCode], _p: object) -> None:
        if self._is_session_new:
            self.new_sessions.append((self._last_subscribed, time.time()))
        self._is_subscribed, self._is_session_new = True, False
        answers = dict(zip(self.topics, codes, strict=False))
        refused = [topic for topic, code in answers.items() if code.is_failure]
        if NATIVE_FILTER in refused and len(answers) > 1:  # such as The Things Stack, which has only its own topics
            log.info("The broker at %s does not offer %s, so only the sources are read", self.address, NATIVE_FILTER)
            refused.remove(NATIVE_FILTER)
        if at_most_once := ", ".join(topic for topic, code in answers.items() if code.value == 0):
            log.warning("The broker grants only QoS 0 on %s. What comes while Ruinwatch is away is lost.", at_most_once)
        if refused:
            self._report(f"the broker at {self.address} refused to subscribe to {', '.join(refused)}")
        else:
            self.problem = None
            log.info("Subscribed at %s", self.address)
        self.when_subscribed()

    def _on_unsubscribe(self, _client: Client, _data: object, request: int, _codes: object, _p: object) -> None:
        with self._confirmed:
            self._unsubscribed.append(request)
            self._confirmed.notify_all()

    def _on_disconnect(self, _client: Client, _data: object, _flags: object, _reason: object, _props: object) -> None:
        self._connection_number += 1
        self._last_subscribed, self._is_subscribed = self.subscribed_until, False
        if self.problem in (None, _CONNECTING) and not self._stopping:
            self._report(f"lost the connection to the broker at {self.address}")

    def _on_socket_open(self, _client: Client, _data: object, connection: Any) -> None:
        # The broker may send no more until it has the acknowledgements, so they must not wait to fill a packet.
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def _on_log(self, _client: Client, _data: object, _level: int, line: str) -> None:
        """Notes that the broker was heard from. Only the log tells of its answer to a ping."""
        if line.startswith("Received"):
            self._heard_at = time.time()

    def _on_message(self, client: Client, _data: object, received: MQTTMessage) -> None:
        try:
            topic = received.topic
        except UnicodeDecodeError:
            topic = "(not UTF-8)"
        if topic not in self._seen_topics:
            self._drop_if_unwanted(topic)
        message = Message(time.time(), topic, bytes(received.payload), bool(received.retain))
        acknowledge = partial(self._acknowledge, self._connection_number, received.mid, received.qos)
        slack = self._intake.submit(message, acknowledge)
        if slack and (connection := client.socket()) and not select.select([connection], [], [], 0)[0]:
            time.sleep(slack)  # to wake for each message costs more than to read it

    def _drop_if_unwanted(self, topic: str) -> None:
        """Unsubscribes from every filter that could have brought a topic which none of the present ones asks for.

        So a filter goes even if no record names it, as after an upgrade. The message itself is still kept.
        """
        if len(self._seen_topics) >= _MOST_TOPICS_REMEMBERED:
            self._seen_topics.clear()
        self._seen_topics.add(topic)
        if not any(topic_matches_sub(wanted, topic) for wanted in self.topics):
            self._client.unsubscribe([unwanted for unwanted in filters_matching(topic) if unwanted not in self.topics])

    def _acknowledge(self, connection_number: int, packet_id: int, qos: int) -> None:
        if connection_number == self._connection_number:  # on a later connection, the id may mean another message
            self._client.ack(packet_id, qos)

    def _report(self, problem: str) -> None:
        """Sets `problem`, and logs it unless it is the same as before."""
        if problem != self.problem:
            log.warning("MQTT: %s. Trying again.", problem)
        self.problem = problem

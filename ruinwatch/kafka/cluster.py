"""Reaches the Kafka cluster: credentials, topics, producers and consumers."""

import logging
import socket
import ssl
from contextlib import suppress
from typing import Any

from confluent_kafka import Consumer, KafkaError, KafkaException, Producer
from confluent_kafka.admin import AdminClient, ClusterMetadata, ConfigResource, NewTopic

from ingest.errors import InputError
from ingest.setting_types import read_address
from ingest.tls import connection_problem, tls_context
from ruinwatch.config.kafka import KafkaSettings
from ruinwatch.kafka.consumer import RoleConsumer
from ruinwatch.kafka.refusals import refusal
from ruinwatch.kafka.topic_settings import LARGEST_RECORD, new_topic_settings, topic_faults
from ruinwatch.kafka.topics import Topics

log = logging.getLogger(__name__)

REQUEST_TIMEOUT = 5
"""Seconds to wait for a broker's answer."""
_SESSION_TIMEOUT = 10
"""Seconds of silence after which a consumer's partitions go to the rest of its group."""
_BROKERS_DEFAULT = -1
_LOCAL_ERRORS = (KafkaError._TRANSPORT, KafkaError._TIMED_OUT, KafkaError._MSG_TIMED_OUT, KafkaError._ALL_BROKERS_DOWN)
"""A client's ways of saying that it got no answer. Why not is told only to its error callback."""


class Cluster:
    """Makes the clients of one Kafka cluster, and its topics.

    Whatever goes wrong with Kafka is raised as ConnectionError, and is worth trying again. A refused login or right
    is the subclass KafkaRefusal.
    """

    def __init__(self, settings: KafkaSettings) -> None:
        self.settings, self.topics = settings, Topics.under(settings.prefix)
        self._tls = tls_context(settings, ssl.Purpose.SERVER_AUTH, "kafka") if settings.tls else None
        self._partitions: dict[str, int] = {}
        self._last_error = ""
        self._refused_groups: set[str] = set()
        self._unchecked_topics: set[str] = set()
        self._admin = AdminClient(self._config())

    def __reduce__(self) -> tuple[type, tuple[KafkaSettings]]:
        """Pickles only the settings, so that another process connects for itself."""
        return Cluster, (self.settings,)

    def group(self, role: str) -> str:
        """Returns the name of a role's consumer group."""
        return f"{self.settings.prefix}-{role}"

    def partitions(self) -> dict[str, int]:
        """Returns how many partitions each topic has. The first call that succeeds makes sure that all topics exist."""
        if not self._partitions:
            self._partitions = self._prepare_topics()
        return self._partitions

    def topic_faults(self) -> list[str]:
        """Returns each setting of the topics that can lose or block records. It passes over any that it may not see."""
        self.partitions()
        if not _has_controller(self._metadata()):
            return []
        resources = [ConfigResource(ConfigResource.Type.TOPIC, name) for name in self.topics]
        faults = []
        for resource, future in self._admin.describe_configs(resources, request_timeout=REQUEST_TIMEOUT).items():
            name = resource.name
            if not (error := future.exception()):
                settings = {key: entry.value for key, entry in future.result().items()}
                found = topic_faults(settings, is_compacted=name in self.topics.compacted)
                faults += [f"in {name}, {fault}" for fault in found]
            elif error.args[0].code() in _LOCAL_ERRORS:
                raise self.failure(error.args[0])
            elif name not in self._unchecked_topics:
                self._unchecked_topics.add(name)
                log.warning("The settings of %s cannot be checked: %s", name, error.args[0].str())
        return faults

    def check_for_faust(self) -> None:
        """Raises what would stop a Faust app from connecting, since Faust itself does not say why it cannot.

        It checks certificates through Python, which is stricter than the other clients.
        """
        if self._tls:
            _check_certificate(self._tls, self.settings.brokers)
        self._partitions = self._prepare_topics()

    def failure(self, error: KafkaError, request: str = "") -> ConnectionError:
        """Returns the error to raise for a failed call. `request` says what was tried, such as "write TOPIC"."""
        cause = (self._last_error if error.code() in _LOCAL_ERRORS else "") or error.str()
        outage = ConnectionError(f"cannot use Kafka at {', '.join(self.settings.brokers)}: {cause}")
        return refusal(self.settings, cause, request) or outage

    def producer(self) -> Producer:
        return Producer(
            self._config()
            | {
                "enable.idempotence": True,
                "partitioner": "murmur2_random",
                "message.max.bytes": LARGEST_RECORD,
                "batch.size": 900_000,
                "message.timeout.ms": 2 * REQUEST_TIMEOUT * 1000,
                "linger.ms": 2,
            }
        )

    def consumer(self, role: str) -> Consumer:
        """Returns a consumer in the role's group. It commits offsets only when told to."""
        return RoleConsumer(
            self._config()
            | {
                "group.id": self.group(role),
                "enable.auto.commit": False,
                "auto.offset.reset": "earliest",
                "session.timeout.ms": _SESSION_TIMEOUT * 1000,
                "heartbeat.interval.ms": 1000,
                "fetch.wait.max.ms": 100,
                "queued.max.messages.kbytes": 16_000,
                "fetch.queue.backoff.ms": 50,
            },
            self.settings,
            self._refused_groups,
        )

    def faust_options(self) -> dict[str, Any]:
        """Returns the keyword arguments with which a Faust app connects to this cluster."""
        import faust

        settings, credentials = self.settings, None
        if settings.password:
            credentials = faust.SASLCredentials(
                username=settings.username,
                password=settings.password.get_secret_value(),
                mechanism=settings.sasl_mechanism,
                ssl_context=self._tls,
            )
        elif self._tls:
            credentials = faust.SSLCredentials(self._tls)
        return {
            "broker": [f"kafka://{broker}" for broker in settings.brokers],
            "broker_credentials": credentials,
            "consumer_max_fetch_size": LARGEST_RECORD,
        }

    def _config(self) -> dict[str, Any]:
        settings = self.settings
        config = {
            "bootstrap.servers": ",".join(settings.brokers),
            "security.protocol": ("sasl_" if settings.password else "") + ("ssl" if settings.tls else "plaintext"),
            "ssl.ca.location": settings.ca_file and str(settings.ca_file),
            "ssl.certificate.location": settings.cert_file and str(settings.cert_file),
            "ssl.key.location": settings.key_file and str(settings.key_file),
            "sasl.mechanism": settings.password and settings.sasl_mechanism,
            "sasl.username": settings.username,
            "sasl.password": settings.password and settings.password.get_secret_value(),
            "allow.auto.create.topics": False,  # the broker would make it with its own defaults, and uncompacted
            "reconnect.backoff.max.ms": 3000,
            "log_level": 0,
            "error_cb": self._remember_error,
        }
        return {name: value for name, value in config.items() if value is not None}

    def _remember_error(self, error: KafkaError) -> None:
        if error.code() != KafkaError._ALL_BROKERS_DOWN:
            self._last_error = error.str().partition(" (after ")[0]

    def _metadata(self, topic: str | None = None) -> ClusterMetadata:
        """Asks about one topic, or about all that this client may see."""
        try:
            return self._admin.list_topics(topic, REQUEST_TIMEOUT)
        except KafkaException as error:
            self._admin.poll(0)
            raise self.failure(error.args[0]) from None

    def _prepare_topics(self) -> dict[str, int]:
        """Creates the missing topics if the settings allow it, and returns how many partitions each topic has."""
        counts = self._partition_counts()
        if self.settings.create_topics and (missing := [name for name, count in counts.items() if not count]):
            self._create_topics(missing)
            counts = self._partition_counts()
        if absent := [name for name, count in counts.items() if not count]:
            advice = (
                "It has only just been created" if self.settings.create_topics else "Create it, or set create_topics"
            )
            raise ConnectionError(f"Kafka has no topic {absent[0]}. {advice}")
        if counts[self.topics.readings] != counts[self.topics.pages]:
            raise InputError(f"{self.topics.readings} and {self.topics.pages} must have equally many partitions")
        self._last_error = ""
        return counts

    def _partition_counts(self) -> dict[str, int]:
        """Returns how many partitions each topic has, and 0 for one that does not exist."""
        counts = {}
        for name in self.topics:
            topic = self._metadata(name).topics[name]
            if topic.error and (refused := refusal(self.settings, topic.error.str(), f"describe {name}")):
                raise refused
            counts[name] = len(topic.partitions)
        return counts

    def _create_topics(self, names: list[str]) -> None:
        """Creates topics, and raises if any could not be created."""
        if not _has_controller(self._metadata()):
            asking = AdminClient(self._config() | {"allow.auto.create.topics": True})
            with suppress(KafkaException):  # they are then found to be missing
                for name in names:
                    asking.list_topics(name, REQUEST_TIMEOUT)
            return
        topics = [self._new_topic(name) for name in names]
        for name, future in self._admin.create_topics(topics, request_timeout=REQUEST_TIMEOUT).items():
            failure = future.exception()
            if failure and (error := failure.args[0]).code() != KafkaError.TOPIC_ALREADY_EXISTS:
                answer = f"{KafkaError(error.code()).str()}: {error.str()}"
                not_created = ConnectionError(f"the Kafka topic {name} could not be created: {error.str()}")
                raise refusal(self.settings, answer, f"create {name}") or not_created

    def _new_topic(self, name: str) -> NewTopic:
        settings = new_topic_settings(is_compacted=name in self.topics.compacted)
        replicas = self.settings.replication_factor or _BROKERS_DEFAULT
        return NewTopic(name, self.settings.partitions, replicas, config=settings)


def _has_controller(metadata: ClusterMetadata) -> bool:
    """Returns whether the cluster can be asked to create and describe topics.

    One that cannot, such as librdkafka's test cluster, only makes a topic when it is first asked about it.
    """
    return metadata.controller_id in metadata.brokers


def _check_certificate(context: ssl.SSLContext, brokers: list[str]) -> None:
    """Raises ConnectionError if the certificate of the first broker that answers is refused."""
    for host, port in map(read_address, brokers):
        try:
            with socket.create_connection((host, port), REQUEST_TIMEOUT) as connection:
                context.wrap_socket(connection, server_hostname=host).close()
        except ssl.SSLCertVerificationError as error:
            raise ConnectionError(f"cannot use Kafka at {host}:{port}: {connection_problem(error)}") from None
        except OSError:
            continue
        return

"""The parts that each role adds to the service."""

from collections.abc import Callable, Collection
from contextlib import ExitStack
from functools import partial

from ingest.readings import MINUTE, Message
from ruinwatch.config.live import LiveSettings
from ruinwatch.config.settings import Settings
from ruinwatch.kafka.bridge import Bridge
from ruinwatch.kafka.cluster import Cluster
from ruinwatch.kafka.forecast import ForecastRole
from ruinwatch.kafka.keyed_records import KafkaFacts
from ruinwatch.kafka.models import ModelPublisher
from ruinwatch.kafka.roll_call import RollCall
from ruinwatch.kafka.ruled_windows import RuledWindows
from ruinwatch.kafka.serve import ServeRole
from ruinwatch.kafka.shared_settings import SettingsFollower, SettingsPublisher
from ruinwatch.kafka.site_move import check_sites
from ruinwatch.kafka.stream import FollowingWork
from ruinwatch.kafka.unjournalled import unjournalled_messages
from ruinwatch.kafka.watch import LagWatch, check_topics, health_sender
from ruinwatch.pipeline.forecaster import forecaster_settings
from ruinwatch.service.assembly import Service
from ruinwatch.service.intake_parts import add_mqtt, add_weather
from ruinwatch.service.loop import Loop
from ruinwatch.service.parts import Part, model_problems, open_journal, open_runtime, open_store
from ruinwatch.service.store_parts import add_store_parts
from ruinwatch.storage.folder import DataFolder

_GATHER = 0.4
"""The seconds for which a role that has caught up lets records gather."""


def add_roles(service: Service, roles: Collection[str]) -> None:
    """Adds the parts of these Kafka roles. A process without `serve` reports its health through Kafka."""
    cluster = Cluster(service.live.current.kafka)
    if "serve" in roles:
        _add_serve(service, cluster)
    else:
        service.report = health_sender(cluster)
    service.add("kafka topics", Loop("Kafka's topics", partial(check_topics, cluster), idle=10 * MINUTE))
    is_sole_serve = "serve" in roles and not cluster.settings.serve_sites
    has_settings = (lambda: True) if is_sole_serve else _add_settings_follower(service, cluster, "serve" in roles)
    if "forecast" in roles:
        service.vital.append("forecast")
        service.add_group(partial(_forecast, cluster), forecaster_settings)
    if "stream" in roles:
        from ruinwatch.service.faust_part import FaustPart

        service.add("stream", FaustPart(cluster, FollowingWork(cluster, service.live.current)))
    if "bridge" in roles:  # with outdated settings, it would unsubscribe from a newer source
        bridge = _LiveBridge(cluster, service.live)
        add_mqtt(service, cluster.group("bridge"), KafkaFacts(cluster), "bridge", bridge, has_settings)


def _add_serve(service: Service, cluster: Cluster) -> None:
    add_store_parts(service, partial(unjournalled_messages, cluster, service.live))
    store = open_store(service.live.current, service.stack)
    check_sites(service.live.current, store)
    lag, roll_call = LagWatch(cluster, store, service.stack), RollCall(cluster)
    service.stack.callback(roll_call.close)
    service.add("roll call", Loop("Listening for other serves", roll_call, idle=1))
    service.watch("serves", lambda: roll_call.problem)
    service.add("kafka", Loop("Kafka", lag, idle=2))
    service.add_group(partial(_model_sender, cluster), lambda settings: settings.forecast)
    service.add_group(partial(_serve, cluster))
    sending = Loop("Sending settings", SettingsPublisher(cluster, service.live), idle=5)
    service.add("sending settings", sending)
    service.on_new_settings.append(lambda settings: sending.wake())
    add_weather(service, _LiveBridge(cluster, service.live))


def _serve(cluster: Cluster, settings: Settings, stack: ExitStack) -> dict[str, Part]:
    serve = ServeRole(cluster, open_runtime(settings, stack), open_journal(settings, stack), settings)
    stack.callback(serve.close)
    windows = RuledWindows(cluster, open_runtime(settings, stack))
    return {"serve": Loop("Following Kafka", serve, _GATHER), "sending windows": Loop("Sending windows", windows, 1)}


def _model_sender(cluster: Cluster, settings: Settings, stack: ExitStack) -> dict[str, Part]:
    models = DataFolder(settings.data_dir).models
    publisher = ModelPublisher(cluster, open_runtime(settings, stack), models, settings.forecast)
    return {"sending models": Loop("Sending models", publisher, idle=0.5)}


def _forecast(cluster: Cluster, settings: Settings, stack: ExitStack) -> dict[str, Part]:
    role = ForecastRole(cluster, settings, stack)
    return {"forecast": Loop("Forecasting", role, _GATHER), **model_problems(role.forecaster, settings)}


def _add_settings_follower(service: Service, cluster: Cluster, has_serve: bool) -> Callable[[], bool]:
    """Adds the part that takes the settings from `serve`. Returns a function that says whether it has, once."""
    follower = SettingsFollower(cluster, service.live, has_serve=has_serve)
    service.stack.callback(follower.close)
    loop = Loop("Reading the settings", follower, idle=0.3)
    service.add("reading other serves' settings" if has_serve else "reading settings", loop)
    # A serve is sent the workers' problems too, so its own need other names.
    service.watch("settings from other serves" if has_serve else "settings from serve", lambda: follower.problem)
    if not has_serve:
        service.watch("worker start", lambda: None if follower.has_read else loop.problem or "reading the settings")
    return lambda: follower.has_read


class _LiveBridge:
    """Sends messages to Kafka, decoded with the settings that are in force. It is for use by one thread."""

    def __init__(self, cluster: Cluster, live: LiveSettings) -> None:
        self._cluster, self._live, self._settings = cluster, live, live.current
        self._bridge = Bridge(cluster, self._settings)

    def __call__(self, messages: list[Message]) -> None:
        if (settings := self._live.current) is not self._settings:
            self._settings, self._bridge = settings, Bridge(self._cluster, settings)
        self._bridge(messages)

"""The parts that take messages from an external broker."""

from ingest.mqtt.session import Facts, SessionKeeper
from ingest.mqtt.subscriber import Subscriber
from ruinwatch.service.loop import Loop
from ruinwatch.service.parts import Part, Watched


class _Subscription:
    """A subscriber that counts as working only once it has dropped the filters of removed sources."""

    def __init__(self, subscriber: Subscriber, keeper: SessionKeeper, keeping: Loop) -> None:
        self._subscriber, self._keeper, self._keeping = subscriber, keeper, keeping

    @property
    def problem(self) -> str | None:
        is_ready = self._keeper.is_in_step or self._keeping.problem  # it can do without its record
        return self._subscriber.problem or (None if is_ready else "bringing its subscriptions up to date")

    def start(self) -> None:
        self._subscriber.start()

    def stop(self) -> None:
        self._subscriber.stop()


def subscriber_parts(subscriber: Subscriber, facts: Facts) -> dict[str, Part]:
    """Returns the connection, the keeping of its session's record in `facts`, and the report of gaps."""
    keeper = SessionKeeper(subscriber, facts)
    keeping = Loop("Keeping the MQTT session", keeper, idle=2)
    subscriber.when_subscribed = keeping.wake
    return {
        "mqtt": _Subscription(subscriber, keeper, keeping),
        "mqtt session": keeping,
        "mqtt gap": Watched(lambda: keeper.gap_report),
    }

"""What the stream and ingest benchmarks compare with. Each prints a line when it has taken each of COUNTS messages.

python benchmarks/stream_peers.py faust|bare-faust|quix|paho ADDRESS COUNT...

It imports nothing of Ruinwatch, so it can run in another environment.
"""

import itertools
import json
import sys
from collections.abc import Callable
from typing import Any


def plain_faust(address: str, took: Callable[..., None]) -> None:
    """Keeps each series' newest value in a table."""
    app = _faust_app(address)
    newest = app.Table("newest")

    @app.agent(app.topic("faust", key_type=str, key_serializer="raw"))
    async def keep(stream: Any) -> None:
        async for station, message in stream.items():
            for sensor, value in message.items():
                if sensor != "time":
                    newest[f"{station}/{sensor}"] = value
            took()

    _run_forever(app)


def bare_faust(address: str, took: Callable[..., None]) -> None:
    """Takes the records that Quix takes, and does nothing with them. No Faust app can cost less."""
    app = _faust_app(address)

    @app.agent(app.topic("quix", key_serializer="raw", value_serializer="raw"))
    async def take(stream: Any) -> None:
        async for _ in stream:
            took()

    _run_forever(app)


def _faust_app(address: str) -> Any:
    import faust

    options = {"topic_allow_declare": False, "topic_disable_leader": True, "topic_partitions": 4}
    local = {"web_enabled": False, "web_bind": "127.0.0.1", "web_host": "127.0.0.1"}
    return faust.App("plain", broker=f"kafka://{address}", store="memory://", **options, **local)


def _run_forever(app: Any) -> None:
    app.loop.run_until_complete(app.start())
    app.loop.run_forever()


def quix(address: str, took: Callable[..., None]) -> None:
    """Publishes each station's hourly means, of the sensors that standard input lists."""
    from quixstreams import Application
    from quixstreams.dataframe.windows import Mean
    from quixstreams.models import TopicAdmin, TopicConfig

    # At its start Quix asks for each topic's settings, which librdkafka's test cluster cannot tell.
    settings = TopicConfig(4, 1, {"retention.ms": "-1"})
    TopicAdmin.inspect_topics = lambda _, topic_names, **__: dict.fromkeys(topic_names, settings)
    options = {"auto_offset_reset": "earliest", "auto_create_topics": False, "loglevel": "ERROR"}
    app = Application(address, consumer_group="quix", **options)
    frame = app.dataframe(app.topic("quix", timestamp_extractor=lambda value, *_: value["time"] * 1000))
    means = {sensor: Mean(sensor) for sensor in json.loads(input())}
    frame.update(took).tumbling_window(3_600_000).agg(**means).final().to_topic(app.topic("quix-hours"))
    app.run()


def paho(address: str, took: Callable[..., None]) -> None:
    """Only acknowledges."""
    from paho.mqtt.client import CallbackAPIVersion, Client

    client = Client(CallbackAPIVersion.VERSION2, "plain", clean_session=False)
    client.on_message = took
    client.on_subscribe = lambda *_: print("subscribed", flush=True)
    host, port = address.split(":")
    client.connect(host, int(port))
    client.subscribe("ruinwatch/#", qos=1)
    client.loop_forever()


if __name__ == "__main__":
    counter, marks = itertools.count(1), set(map(int, sys.argv[3:]))

    def took(*_: object) -> None:
        if (count := next(counter)) in marks:
            print(count, flush=True)

    {"faust": plain_faust, "bare-faust": bare_faust, "quix": quix, "paho": paho}[sys.argv[1]](sys.argv[2], took)

"""The status, for people to read."""

from collections.abc import Mapping
from typing import Any

from ruinwatch.cli.text import counted, print_lines, print_table


def print_status(status: Mapping[str, Any]) -> None:
    messages = status["messages"]
    lines = {"Service": "running" if status["running"] else "not running"}
    lines |= {f"! {part}": problem for part, problem in status["problems"].items()}
    lines |= {
        "Messages": f"{messages['received']:,} received, {messages['waiting']:,} waiting to be cleaned",
        "Readings": counted(status["readings"]),
        "Rejected": f"{status['rejected']:,}",
        "Forecasts": f"{status['forecasts']:,}",
    }
    if status["influx"]:
        lines["InfluxDB"] = f"{status['influx']['points_waiting']:,} points waiting"
    if status["notifications_waiting"]:
        lines["Unsent"] = f"{status['notifications_waiting']:,} notifications"
    if kafka := status["kafka"]:
        lines["Kafka lag"] = ", ".join(f"{role} {records:,}" for role, records in kafka["lag"].items())
        if kafka["too_late"]:
            lines["Too late"] = (
                f"{kafka['too_late']:,} readings are only in the journal. `ruinwatch rebuild` folds them in"
            )
    if status["undeclared"]:
        lines["Undeclared"] = ", ".join(f"{row['field']} at {row['site']}" for row in status["undeclared"])
    if status["idle_rules"]:
        lines["Idle rules"] = f"{', '.join(status['idle_rules'])} (no stored sensor matches)"
    print_lines(lines)
    if status["series"]:
        print()
        print_table(
            ("site", "station", "sensor", "newest reading", "flagged", "forecast"),
            [
                (s["site"], s["station"], s["sensor"], s["newest"], s["range"] + s["spike"] + s["stuck"], _forecast(s))
                for s in status["series"]
            ],
        )
    if status["firing"]:
        print("\nOpen alerts")
        for alert in status["firing"]:
            print(
                f"  {alert['rule']} at {alert['station']} ({alert['state']}, {alert['severity']}): {alert['message']}"
            )


def _forecast(series: Mapping[str, Any]) -> str:
    if series["no_forecast"]:
        return f"none: {series['no_forecast']}"
    return f"{series['model']}, {series['issued']}" if series["issued"] else "none yet"

"""Matches a file's columns to the site's sensors, and settles their units."""

from collections.abc import Sequence
from typing import NamedTuple

from ingest.errors import Unreadable, quoted
from ingest.files.names import folded
from ingest.quantities import QUANTITIES
from ingest.sites import Site
from ingest.units import agreed_unit, looks_like_a_unit, read_label, read_unit, unit_for, unit_in_name


class Channel(NamedTuple):
    """A column that is a sensor."""

    sensor: str
    unit: str | None
    complaint: str | None = None
    doubt: str | None = None


def match_sensors(names: Sequence[str], site: Site) -> dict[int, str]:
    """The sensor of each column that has one. The closest match wins: exact, in any case, and then without units.

    >>> match_sensors(["Rain (in)", "Rain (status)", "AIR TEMPERATURE"], Site())
    {2: 'air_temperature', 0: 'rain'}
    """
    labels = [read_label(name) for name in names]
    loose = {_loose(sensor): sensor for sensor in site.fields}
    bare = [_loose(without_unit(sensor)) for sensor in site.sensors]
    without_units = {name: sensor for name, sensor in zip(bare, site.sensors, strict=True) if bare.count(name) == 1}
    rounds = (
        [name if name in site.fields else None for name in names],
        [loose.get(_loose(name)) for name in names],
        [(loose | without_units).get(_loose(without_unit(name))) for name in names],
        [loose.get(_loose(label.name)) for label in labels],
    )
    matched: dict[int, str] = {}
    for closeness, sensors in enumerate(rounds):
        taken = set(matched.values())
        fresh = {i: sensor for i, sensor in enumerate(sensors) if sensor and sensor not in taken and i not in matched}
        for i, sensor in fresh.items():
            rivals = [names[j] for j in fresh if fresh[j] == sensor]
            if len(rivals) == 1:
                matched[i] = sensor
            elif closeness < len(rounds) - 1 and (sensor in site.sensors or closeness == 0):
                pair = " and ".join(map(quoted, rivals[:2]))
                raise Unreadable(
                    f"the columns {pair} both fit the sensor {quoted(sensor)}. Rename one, or declare each"
                )
    return matched


def _loose(name: str) -> str:
    return folded(name).replace("_", " ")


def without_unit(name: str) -> str:
    label = read_label(name)
    return label.name if label.unit is None or read_unit(label.unit) else name


def channel(name: str, stated: str, sensor: str, site: Site) -> Channel:
    """`stated` is from a row or column of units, and may be empty. Raises `Unreadable` if the unit stays unknown."""
    declared, label = site.fields[sensor], read_label(name)
    quantity = QUANTITIES[declared.quantity]
    if not unit_for(quantity, stated):
        stated = unit_in_name(name, quantity.name) or stated
    doubt = None
    if not stated and label.unit and label.bracketed:
        if looks_like_a_unit(label.unit) or _loose(name) != _loose(sensor):
            stated = label.unit
        elif declared.unit is None and quantity.other_units:
            doubt = f"{quoted(label.unit)} is no known unit, so {quoted(name)} was read in {quantity.unit}"
    unit, complaint = agreed_unit(declared.quantity, declared.unit, stated)
    return Channel(sensor, unit, complaint, doubt)

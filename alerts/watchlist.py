"""Which sensors a station's checks watch."""

from collections.abc import Mapping, Sequence

from alerts.check import Check

_MOST_REMEMBERED = 100


class Watchlist:
    """Some checks. It remembers what they watch, because most stations have the same sensors as others.

    >>> from alerts.hazards.temperature import Frost
    >>> [sensor for _, sensor in Watchlist([Frost()]).watched({"air": "air_temperature", "gauge": "rain"})]
    ['air']
    """

    def __init__(self, checks: Sequence[Check]) -> None:
        self.checks = checks
        self._watched: dict[tuple[tuple[str, str], ...], list[tuple[Check, str]]] = {}

    def watched(self, quantities: Mapping[str, str]) -> Sequence[tuple[Check, str]]:
        """Returns each check with each sensor that it watches, given the quantity of each of a station's sensors."""
        key = tuple(quantities.items())
        if (watched := self._watched.get(key)) is None:
            if len(self._watched) >= _MOST_REMEMBERED:
                self._watched.clear()
            watched = [(check, sensor) for check in self.checks for sensor in check.watched_sensors(quantities)]
            self._watched[key] = watched
        return watched

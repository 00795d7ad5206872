"""Turns the fair weather of `benchmarks.region` into a cold and wet load, which keeps the hazards busy."""

import numpy as np

from benchmarks.region import SENSORS, STATIONS_A_SITE, Round
from ingest.readings import DAY, Floats, Times

_BROKEN_ONE_IN = 21
"""About 5 % of the stations. It is prime to the size of a site, so it is not always a site's first station."""
_CUT_WIRE = -40


def front(times: Times, site: str) -> Floats:
    """Returns a site's weather, from -1 (fair) to 1 (foul). It changes over a few days."""
    return _front(times / DAY + int(site.removeprefix("site-")))


def _front(days: Floats) -> Floats:
    return 0.6 * np.sin(days * 2 * np.pi / 3.3) + 0.4 * np.sin(days * 2 * np.pi / 1.4)


def cold_and_wet(quantity: str, values: Floats, weather: Floats) -> tuple[str, Floats]:
    """Returns a sensor's quantity and values amid frost, dew, gales and rain. A rain gauge replaces the barometer."""
    departure = values - SENSORS[quantity][0]
    match quantity:
        case "air_temperature" | "surface_temperature":
            return quantity, 1 + departure / 2 + 3 * weather
        case "relative_humidity":
            return quantity, 77 + departure / 2 + 12 * weather
        case "wind_speed":
            return quantity, 6.5 + departure + 3.5 * weather
        case "pressure":
            return "rain", (weather - 0.4 + departure / 10).clip(min=0)
    return quantity, values


def cold_and_wet_round(fair: Round) -> Round:
    """Returns a round's readings as they are under each site's `front`."""
    weather = _front(fair.time / DAY + np.arange(fair.stations) // STATIONS_A_SITE)
    return Round(fair.time, dict(cold_and_wet(quantity, values, weather) for quantity, values in fair.values.items()))


def with_cut_wires(sound: Round) -> Round:
    """Returns a round in which some stations' soil thermometers read the bottom of their scale, with their noise."""
    values = sound.values["soil_temperature"].copy()
    values[::_BROKEN_ONE_IN] += _CUT_WIRE - SENSORS["soil_temperature"][0]
    return Round(sound.time, sound.values | {"soil_temperature": values})

"""The `hazards` table of the settings."""

from pydantic import ConfigDict

from alerts.hazards.diagnosed import Movement, SensorFault
from alerts.hazards.equipment import LowBattery, Silent, Stuck
from alerts.hazards.hazard import Hazard
from alerts.hazards.humidity import Condensation, SaltCycle
from alerts.hazards.rain_and_wind import DrivingRain, ErosiveWind, HeavyRain, RapidWetting
from alerts.hazards.temperature import FreezeThaw, Frost, ThermalSwing
from ingest.setting_types import Section


class Hazards(Section):
    """The settings of the built-in hazards.

    The table may stand at the top of the settings, under a site and under a station. For each key the nearest wins.
    """

    model_config = ConfigDict(alias_generator=lambda name: name.replace("_", "-"), populate_by_name=True)

    heavy_rain: HeavyRain = HeavyRain()
    """Much rain within an hour, or within 24 hours."""
    driving_rain: DrivingRain = DrivingRain()
    """Rain in a strong wind."""
    erosive_wind: ErosiveWind = ErosiveWind()
    """A strong wind that lasts for hours."""
    frost: Frost = Frost()
    """Air below freezing."""
    freeze_thaw: FreezeThaw = FreezeThaw()
    """A thaw after a freeze."""
    rapid_wetting: RapidWetting = RapidWetting()
    """A quick rise in soil moisture."""
    salt_cycle: SaltCycle = SaltCycle()
    """A daily mean humidity that crosses the level at which salt dissolves."""
    condensation: Condensation = Condensation()
    """A surface that has cooled to near the dew point."""
    thermal_swing: ThermalSwing = ThermalSwing()
    """A wide range of air temperature within 24 hours."""
    movement: Movement = Movement()
    """A crack or a tilt that has changed by more than temperature and humidity explain."""
    silent: Silent = Silent()
    """A station that has stopped sending readings."""
    stuck: Stuck = Stuck()
    """A sensor whose readings have stopped changing."""
    sensor_fault: SensorFault = SensorFault()
    """A sensor that seems to be broken. Switching this off stops its alerts, but its readings are still flagged."""
    low_battery: LowBattery = LowBattery()
    """A station whose battery voltage is low."""

    def __eq__(self, other: object) -> bool:
        """Returns whether two tables set the same keys to the same values. A key at its default still overrides."""
        return isinstance(other, Hazards) and self.model_dump(exclude_unset=True) == other.model_dump(
            exclude_unset=True
        )

    def overridden(self, nearer: "Hazards") -> "Hazards":
        """Returns these settings, with the keys that a `nearer` table sets changed to its values.

        >>> site, station = Hazards(frost={"below": 1, "severity": "info"}), Hazards(frost={"below": 2})
        >>> site.overridden(station).frost.below, site.overridden(station).frost.severity
        (2.0, 'info')
        """
        changed = {}
        for name in nearer.model_fields_set:
            overrides = getattr(nearer, name).model_dump(exclude_unset=True)
            changed[name] = getattr(self, name).model_copy(update=overrides)
        return self.model_copy(update=changed)

    def enabled(self) -> list[Hazard]:
        """Returns the hazards that are switched on."""
        return [hazard for hazard in vars(self).values() if hazard.enabled]

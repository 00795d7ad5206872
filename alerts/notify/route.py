"""The settings of one `[[notify]]` entry."""

import re
from datetime import datetime
from typing import Annotated, Literal
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, SecretStr

from alerts.check import SEVERITIES, Severity
from alerts.incident import Incident
from alerts.translations import Language
from ingest.readings import HOUR
from ingest.setting_types import Duration, Name, Section

_CLOCK = r"([01]\d|2[0-3]):[0-5]\d"


def _matching(pattern: str, example: str) -> AfterValidator:
    """Returns a validator that requires text to match `pattern`. Its error shows `example`."""

    def check(text: str) -> str:
        if not re.fullmatch(pattern, text):
            raise ValueError(f'must look like "{example}"')
        return text

    return AfterValidator(check)


class Route(Section):
    """A destination for notifications, with which alerts it gets and when."""

    url: SecretStr
    """Where notifications are sent, as an Apprise URL such as "mailtos://user:password@example.org"."""
    name: Name | None = None
    """The name that `ruinwatch status` shows for this route. If it is not set, the URL's scheme is used."""
    sites: list[Name] = []
    """The sites whose alerts this route gets. An empty list means every site."""
    severity: Severity = "warning"
    """The lowest severity that is sent at once. Milder alerts wait for the daily digest."""
    language: Language | None = None
    """The language of this route's notifications. If it is not set, the top-level `language` is used."""
    quiet: Annotated[str, _matching(f"{_CLOCK}-{_CLOCK}", "22:00-07:00")] | None = None
    """Quiet hours in the site's time, such as "22:00-07:00". Only critical alerts are sent in them; the rest wait."""
    digest: Literal[False] | Annotated[str, _matching(_CLOCK, "07:00")] = "07:00"
    """The time of day, in the site's time, of the daily digest of milder alerts, or false for no digest. A day with
    nothing new has none."""
    remind: Duration = 6 * HOUR
    """How often a critical alert that nobody has acknowledged is repeated while it lasts, such as "2h". It is repeated
    4 times at most, and 0 turns reminders off."""
    escalate_after: Duration = 0
    """If this is set, such as to "1h", the route gets only critical alerts that nobody has acknowledged for that long,
    and no digest."""

    @property
    def has_digest(self) -> bool:
        return self.digest is not False and not self.escalate_after

    def covers(self, site: str) -> bool:
        return not self.sites or site in self.sites

    def wants(self, incident: Incident) -> bool:
        """Returns whether an incident is at one of this route's sites, and too severe to wait for the digest."""
        return self.covers(incident.site) and not self.is_too_mild(incident.severity)

    def is_too_mild(self, severity: Severity) -> bool:
        """Returns whether an alert of this severity can only go in the digest."""
        lowest = "critical" if self.escalate_after else self.severity
        return SEVERITIES.index(severity) < SEVERITIES.index(lowest)

    def is_quiet(self, now: float, zone: ZoneInfo) -> bool:
        """Returns whether `now` is within the quiet hours, which may run past midnight.

        >>> Route(url="json://x", quiet="22:00-07:00").is_quiet(1714521600, ZoneInfo("UTC"))
        True
        """
        if self.quiet is None:
            return False
        start, end = self.quiet.split("-")
        clock = f"{datetime.fromtimestamp(now, zone):%H:%M}"
        if start <= end:
            return start <= clock < end
        return clock >= start or clock < end

    def digest_day(self, now: float, zone: ZoneInfo) -> int:
        """Returns the ordinal number of the latest day whose digest is due."""
        local = datetime.fromtimestamp(now, zone)
        if self.digest and f"{local:%H:%M}" < self.digest:
            return local.toordinal() - 1
        return local.toordinal()

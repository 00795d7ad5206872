"""Where a file's readings belong."""

from dataclasses import dataclass

from ingest.errors import InputError
from ingest.sites import Files, Site


@dataclass(frozen=True)
class Origin:
    name: str
    site: str
    station: str
    settings: Site
    sheet: str | None = None

    def advice(self, text: str, line: int | None = None) -> str:
        """Completes a text that may end with the name of a setting."""
        where = f"{self.name}, line {line}" if line else self.name
        if text.rpartition(" ")[2] in Files.model_fields:
            text += f" under [sites.{self.site}.files]"
        return f"{where}: {text}."

    def mistake(self, text: str, line: int | None = None) -> InputError:
        return InputError(self.advice(text, line))

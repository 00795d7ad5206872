"""The commands `dashboard` and `report`."""

import time
from contextlib import suppress
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from ruinwatch.cli.options import Config, DataDir, End, OnlySite, Start

if TYPE_CHECKING:
    from ruinwatch.config.settings import Settings


def dashboard(config: Config = None, data_dir: DataDir = None) -> None:
    """Serve the dashboard over a data folder, without taking in readings."""
    with suppress(KeyboardInterrupt):
        from ruinwatch.config.live import LiveSettings
        from ruinwatch.service.web_server import WebServer

        # No service runs here, so there are no parts whose health to report: `dict` returns an empty one.
        live = LiveSettings.from_file(config, data_dir)
        if (settings := _settings_for_folder(live.current)) is not live.current:
            live = LiveSettings(settings)
        web = WebServer(live, dict, [], has_store=True)
        try:
            web.start()
            print(f"The dashboard is at http://{web.address}/ (press Ctrl-C to stop)", flush=True)
            while True:
                time.sleep(0.5)
                live.follow_file()
        finally:
            web.stop()


class Language(StrEnum):
    """The languages that a report can be written in."""

    en = "en"
    zh = "zh"


def report(
    site: OnlySite = None,
    start: Start = None,
    end: End = None,
    language: Annotated[Language | None, Option(help="Default: the language in the settings.")] = None,
    output: Annotated[Path, Option("--output", "-o", metavar="FILE", help="The file to write.")] = Path(
        "ruinwatch-report.html"
    ),
    config: Config = None,
    data_dir: DataDir = None,
) -> None:
    """Write a printable HTML report for conservators. By default it covers the last year of readings."""
    from ruinwatch.config.settings import load_settings
    from ruinwatch.query.typed_times import read_selection
    from ruinwatch.storage.folder import DataFolder
    from ruinwatch.storage.store import Store
    from ruinwatch.web.display.locale import locale_of
    from ruinwatch.web.report.document import report_html

    settings = _settings_for_folder(load_settings(config, data_dir))
    selection = read_selection(settings, site, None, None, start, end)
    locale = locale_of(language.value if language else settings.language)
    with Store(DataFolder(settings.data_dir)) as store:
        text = report_html(store, settings, selection, locale, int(time.time()))
    output.write_text(text, encoding="utf-8")
    print(f"The report is in {output}")


def _settings_for_folder(settings: "Settings") -> "Settings":
    """Returns the settings. A folder of the demo's data has no settings file, so it gets the demo's site and rules."""
    from ruinwatch.config.settings import settings_from
    from ruinwatch.demo import desert
    from ruinwatch.storage.folder import DataFolder
    from ruinwatch.storage.store import Store

    with Store(DataFolder(settings.data_dir).existing()) as store:
        if desert.SITE in settings.sites or {known.series.site for known in store.series()} != {desert.SITE}:
            return settings
    demo = settings_from(desert.SETTINGS)
    return settings.replacing(**{name: getattr(demo, name) for name in desert.SETTINGS})


COMMANDS = [dashboard, report]

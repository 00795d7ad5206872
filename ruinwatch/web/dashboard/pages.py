"""The pages of a station, a sensor, the alerts and the downloads. Each route gathers what its template shows."""

from collections import Counter
from datetime import date
from functools import partial
from typing import Annotated

from fastapi import APIRouter, HTTPException, Query, Response
from fastapi.responses import HTMLResponse

from ruinwatch.pipeline.diagnosis import MOVING
from ruinwatch.query.stations import in_display_order
from ruinwatch.query.weather_before import InspectionInWeather, with_weather_before
from ruinwatch.storage.contents import latest_providers
from ruinwatch.storage.logbook import Logbook
from ruinwatch.storage.selection import Selection
from ruinwatch.storage.store import Store
from ruinwatch.web.dashboard.downloads import Kind, download
from ruinwatch.web.dashboard.events import event_card, group_into_events
from ruinwatch.web.dashboard.form_fields import BLANK_IS_NONE, AnyName, PageNumber
from ruinwatch.web.dashboard.overview import RENEWED_WITHIN
from ruinwatch.web.dashboard.paging import page_of
from ruinwatch.web.dashboard.request_context import Context, NamedSeries, OpenLogbook, OpenStore
from ruinwatch.web.dashboard.sensor_chart import thresholds
from ruinwatch.web.dashboard.sensor_views import SensorView, sensor_view
from ruinwatch.web.dashboard.threats import current_threats
from ruinwatch.web.display.locale import MOST_CHOICES
from ruinwatch.web.report.document import POLICY, NoData, report_html

router = APIRouter(include_in_schema=False)

_ALERTS_A_PAGE, _EVENTS_A_PAGE = 50, 24
_INSPECTIONS_UNDER_A_CHART = 12
_MOST_STATIONS_OFFERED = 400
"""With more, the form asks for a site or a station. A report of a whole region takes minutes, and fills a browser."""
Day = Annotated[date | None, BLANK_IS_NONE]
Days = Annotated[int, Query(ge=1, le=200 * 366)]


@router.get("/station")
def station_page(
    site: str, station: str, context: Context, store: OpenStore, logbook: OpenLogbook, days: Days = 7
) -> Response:
    """One station's open alerts and threats, and a chart of each of its sensors over the last `days`."""
    station_series = in_display_order(store.series(site, station))
    if not station_series:
        raise HTTPException(404)
    declared = context.settings.site(site).stations.get(station)
    with store.transaction(write=False):
        events = group_into_events(store.incidents.open_heads(site, station))
        cards = [event_card(store, logbook, store.silences.active(context.now), event) for event in events]
    sensors = [sensor_view(context, store, known, "small", days) for known in station_series]
    return context.page(
        "station",
        site=site,
        station=station,
        days=days,
        facts=declared.facts if declared else {},
        newest=max(known.newest for known in station_series),
        sensors=sensors,
        inspections=_marked_inspections(store, logbook, sensors, Selection.end),
        events=cards,
        threats=current_threats(store, context.settings, [(site, station)], context.now),
        providers=latest_providers(store, [site]),
    )


@router.get("/sensor")
def sensor_page(
    known: NamedSeries, context: Context, store: OpenStore, logbook: OpenLogbook, days: Days = 7, last: Day = None
) -> Response:
    """One sensor's chart and forecast. The chart covers `days`, which end with the day `last` if that is given."""
    _, until = context.period_of_days(None, last, known.series.site)
    view = sensor_view(context, store, known, "full", days, until)
    return context.page(
        "sensor",
        **view._asdict(),
        days=days,
        until=until if until < known.end else None,
        inspections=_marked_inspections(store, logbook, [view], until),
        thresholds=thresholds(context.settings, known),
        moves=known.quantity in MOVING,
        marks=store.marks.select(Selection(*known.series, view.chart.start, until)),
        no_forecast=store.no_forecast_reason(known.series),
        overdue_before=context.now - RENEWED_WITHIN,
    )


@router.get("/alerts")
def alerts_page(
    context: Context,
    store: OpenStore,
    logbook: OpenLogbook,
    rule: AnyName = None,
    page: PageNumber = 1,
    open_site: AnyName = None,
    open_rule: AnyName = None,
    open_page: PageNumber = 1,
) -> Response:
    """One page of open alerts, the silences, and one page of past alerts. Each list can be kept to one rule."""
    with store.transaction(write=False):
        events = group_into_events(store.incidents.open_heads(open_site))
        chosen = [event for event in events if open_rule in (None, event[0].rule)]
        silences = store.silences.active(context.now)
        cards = page_of(chosen, open_page, _EVENTS_A_PAGE).shown_as(partial(event_card, store, logbook, silences))
    past = store.incidents.past(rule, (page - 1) * _ALERTS_A_PAGE, _ALERTS_A_PAGE + 1)  # one more shows if older exist
    sites = store.stations.sites()
    return context.page(
        "alerts",
        providers=latest_providers(store, sites),
        events=cards,
        open_rules=Counter(event[0].rule for event in events),
        open_site=open_site,
        open_rule=open_rule,
        inspections=logbook.inspections.of_alerts(alert.id for alert in past),
        silences=silences,
        sites=sites,
        places=store.stations.places(most=MOST_CHOICES + 1),
        rules=store.incidents.rules(),
        rule=rule,
        past=past[:_ALERTS_A_PAGE],
        page=page,
        has_older=len(past) > _ALERTS_A_PAGE,
    )


@router.get("/data")
def data_page(context: Context, store: OpenStore) -> Response:
    """The forms that ask for a report or a download."""
    places = store.stations.places()
    return context.page(
        "data",
        sites=store.stations.sites(),
        stations=sorted({station for _, station in places}),
        offers_report_of_all=len(places) <= _MOST_STATIONS_OFFERED,
        sensors=sorted({sensor for sensor, _ in store.stations.sensors()}),
    )


@router.get("/download")
def download_file(
    kind: Kind,
    context: Context,
    store: OpenStore,
    site: AnyName = None,
    station: AnyName = None,
    sensor: AnyName = None,
    first: Day = None,
    last: Day = None,
) -> Response:
    """An export as CSV, from the day `first` to the day `last`."""
    start, end = context.period_of_days(first, last, site)
    return download(store, kind, Selection(site, station, sensor, start, end))


@router.get("/report")
def report_page(
    context: Context,
    store: OpenStore,
    site: AnyName = None,
    station: AnyName = None,
    first: Day = None,
    last: Day = None,
    save: bool = False,
) -> Response:
    """The printable report, from the day `first` to the day `last`. With `save`, it comes as a file."""
    _ = context.locale.gettext
    selection = Selection(site, station, None, *context.period_of_days(first, last, site))
    try:
        text = report_html(store, context.settings, selection, context.locale, context.now)
    except NoData:
        raise HTTPException(400, _("There are no readings in that period.")) from None
    headers = {"Content-Security-Policy": f"{POLICY}; frame-ancestors 'none'"}
    if save:
        headers["Content-Disposition"] = 'attachment; filename="ruinwatch-report.html"'
    return HTMLResponse(text, headers=headers)


def _marked_inspections(
    store: Store, logbook: Logbook, views: list[SensorView], until: int
) -> list[InspectionInWeather]:
    """Marks a station's inspections on its charts, and returns the newest from the charts' start up to `until`."""
    start = min(view.chart.start for view in views)
    inspections = logbook.inspections.select(Selection(*views[0].known.series.place, start=start, end=until))
    for view in views:
        view.chart.visits = [each.time for each in inspections if view.chart.start <= each.time <= view.chart.end]
    return with_weather_before(store, inspections[:_INSPECTIONS_UNDER_A_CHART])

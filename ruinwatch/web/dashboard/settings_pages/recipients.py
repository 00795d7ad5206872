"""The page of who is notified, and of what.

A route's URL is never shown. Only an administrator may enter one. A conservator may add e-mail addresses to a mail
server that an administrator has entered.
"""

import re
from collections.abc import Mapping
from typing import Annotated, Any, NamedTuple

from fastapi import APIRouter, Form, HTTPException, Response
from pydantic import SecretStr

from alerts.notify.route import Route
from alerts.notify.text import sample_notification
from alerts.words import Words
from ingest.errors import InputError
from ingest.setting_types import Address, duration_text
from ruinwatch.config.toml_edits import Edit
from ruinwatch.web.dashboard.form_fields import AnyName, Fields, Text, typed_name
from ruinwatch.web.dashboard.request_context import RequestContext, require_site, site_names
from ruinwatch.web.dashboard.settings_pages import mail_urls
from ruinwatch.web.dashboard.settings_pages.saving import Editor, Index, SettingsEditor, Version, saved, table_edits

router = APIRouter(include_in_schema=False)

Position = Annotated[int, Form(ge=0)]
_MOST_CHECK_BOXES = 30
"""Among more sites, a recipient's are typed."""
_MOST_NAMED = 12
"""Of a recipient with more sites, its heading gives only their number."""


class Recipient(NamedTuple):
    """What the page shows of a route."""

    name: str
    route: Route
    is_mail: bool
    addresses: list[str]
    problem: str | None


@router.get("/settings/recipients")
def recipients_page(editor: Editor, site: AnyName = None) -> Response:
    recipients = []
    for name, route in editor.settings.routes.items():
        url, problem = route.url.get_secret_value(), editor.store.routes.get(name).problem
        recipients.append(Recipient(name, route, mail_urls.is_mail(url), mail_urls.recipients_of(url), problem))
    return editor.page(
        "recipients", site, recipients=recipients, most_check_boxes=_MOST_CHECK_BOXES, most_named=_MOST_NAMED
    )


@router.post("/settings/recipients/mail-server")
def add_with_mail_server(
    editor: Editor,
    version: Version,
    name: Text,
    to: Text,
    server: Text,
    port: Annotated[int, Form(ge=1, le=65535)],
    security: Annotated[mail_urls.Security, Form()],
    sender: Text,
    username: Text = "",
    password: Text = "",
) -> Response:
    context, _ = editor.context, editor.context.locale.gettext
    if not re.fullmatch(r"[A-Za-z0-9.-]{1,253}", server.strip()):
        raise HTTPException(400, _("Give the mail server's name alone, such as smtp.example.org."))
    login, (from_address, *_others) = (username.strip(), password), _addresses(context, sender)
    url = mail_urls.mail_url(Address(server.strip(), port), security, login, from_address, _addresses(context, to))
    return _add(editor, version, name, url)


@router.post("/settings/recipients/address")
def add_address(editor: Editor, version: Version, name: Text, to: Text, through: Text) -> Response:
    """Adds a recipient whose mail goes through the server of the route named `through`."""
    url = _route(editor, through).url.get_secret_value()
    if not mail_urls.is_mail(url):
        raise HTTPException(404)
    return _add(editor, version, name, mail_urls.with_recipients(url, _addresses(editor.context, to)))


@router.post("/settings/recipients/url")
def add_or_replace_url(editor: Editor, version: Version, name: Text, url: Text, index: Index = None) -> Response:
    if index is None:
        return _add(editor, version, name, url.strip())
    _check_url(editor.context, url.strip())
    editor.save_edits([Edit((*editor.entry_keys(("notify",), index), "url"), url.strip())], version)
    return saved("/settings/recipients")


@router.post("/settings/recipients")
def change_recipient(editor: Editor, fields: Fields, version: Version, index: Position) -> Response:
    """Saves which alerts a route gets, and when. Its URL is not among the keys that this can set."""
    keys = editor.entry_keys(("notify",), index)
    route = editor.settings.notify[index]
    old, new = _options_of(route), _typed_options(editor.context, fields)
    new["sites"] = _chosen_sites(editor, route, fields) or None
    changed = {key: value for key, value in new.items() if value != old[key]}
    editor.save(lambda values: table_edits(values, keys, changed), version)
    return saved("/settings/recipients")


@router.post("/settings/recipients/remove")
def remove_recipient(editor: Editor, version: Version, index: Position) -> Response:
    editor.save_edits([Edit(editor.entry_keys(("notify",), index), None)], version)
    return saved("/settings/recipients")


@router.post("/settings/recipients/test")
def send_test_message(editor: Editor, name: Text) -> Response:
    from ruinwatch.sinks.notifications.sender import NotificationFailed, NotificationSender  # Apprise is slow to import

    route, problem = _route(editor, name), None
    editor.context.record("test-message", name)
    try:
        NotificationSender(name, route).send(sample_notification(Words(route.language or editor.settings.language)))
    except (NotificationFailed, InputError) as error:
        problem = str(error)
    return editor.context.page("settings/test_message", name=name, problem=problem)


def _add(editor: SettingsEditor, version: str, name: str, url: str) -> Response:
    _ = editor.context.locale.gettext
    name = typed_name(editor.context, name)
    if name in editor.settings.routes:
        raise HTTPException(400, _("There is a recipient of that name already."))
    _check_url(editor.context, url)
    editor.save_edits([Edit(editor.entry_keys(("notify",), None), {"name": name, "url": url})], version)
    return saved("/settings/recipients")


def _check_url(context: RequestContext, url: str) -> None:
    """A URL that Apprise cannot use must not reach the file, where it would stop the service's next start."""
    from ruinwatch.sinks.notifications.sender import NotificationSender

    _ = context.locale.gettext
    try:
        NotificationSender("new", Route(url=SecretStr(url)))
    except InputError:
        raise HTTPException(400, _("That address cannot be used. Check each of its parts.")) from None


def _route(editor: SettingsEditor, name: str) -> Route:
    if route := editor.settings.routes.get(name):
        return route
    raise HTTPException(404)


def _addresses(context: RequestContext, text: str) -> list[str]:
    _ = context.locale.gettext
    addresses = re.findall(r"[^\s,;，；、]+", text) or [""]
    for address in addresses:
        if not mail_urls.is_address(address):
            raise HTTPException(400, _("“%(text)s” is not an e-mail address.") % {"text": address[:100]})
    return addresses


def _options_of(route: Route) -> dict[str, Any]:
    durations = {key: duration_text(getattr(route, key)) for key in ("remind", "escalate_after")}
    return route.model_dump(exclude={"url", "name"}) | durations | {"sites": sorted(route.sites) or None}


def _typed_options(context: RequestContext, fields: Mapping[str, str]) -> dict[str, Any]:
    _ = context.locale.gettext
    quiet = fields.get("quiet-from", ""), fields.get("quiet-to", "")
    if any(quiet) and not all(quiet):
        raise HTTPException(400, _("Give both ends of the quiet hours, or neither."))
    return {
        **{key: fields[key] for key in ("severity", "remind", "escalate_after") if key in fields},
        "language": fields.get("language") or None,
        "quiet": "-".join(quiet) if all(quiet) else None,
        "digest": fields.get("digest") or False,
    }


def _chosen_sites(editor: SettingsEditor, route: Route, fields: Mapping[str, str]) -> list[str]:
    """Returns the sites that were ticked or typed. A mistyped one gets status 404, as its alerts would go unsent."""
    ticked = {site for key, site in fields.items() if key.startswith("site-")}
    typed = {line.strip() for key in ("sites", "site") for line in fields.get(key, "").splitlines()} - {""}
    known = site_names(editor.context, editor.store)
    for site in sorted(typed - set(route.sites)):
        require_site(known, site)
    return sorted(ticked | typed)

"""Who may use each route, and how large a request to it may be.

The rules are checked before a request's body is read. A route without one is for administrators alone, and a test
fails until it has one.
"""

from typing import NamedTuple

from starlette.routing import compile_path

from ruinwatch.storage.accounts import ROLES, Role
from ruinwatch.storage.actions import WayIn
from ruinwatch.web.display.upload_limits import LARGEST_PHOTOS, LARGEST_UPLOAD

_LARGEST_FORM, _LARGEST_LONG_FORM = 64 * 1024, 512 * 1024
"""In bytes."""
_LONG_FORMS = ("/file/review", "/settings/recipients")
"""The review of a file has a field for each of its columns, and a recipient may have a thousand sites."""

_FOR_ANYONE = """
    GET /healthz  GET /static/{path:path}  GET /language  GET /login  POST /login
"""
_FOR_VIEWERS = """
    GET /  GET /station  GET /sensor  GET /alerts  GET /data  GET /download  GET /report  GET /plan  GET /inspections
    GET /stations  GET /hazard  GET /names
    GET /photos/{name}  GET /account  POST /account  POST /logout  GET /metrics  GET /openapi.json
    GET /api/v1/stations  GET /api/v1/history  GET /api/v1/forecast  GET /api/v1/outlook  GET /api/v1/chances
    GET /api/v1/alerts  GET /api/v1/silences  GET /api/v1/marks  GET /api/v1/export/{kind}  GET /api/v1/inspections
"""
_FOR_CONSERVATORS = """
    POST /acknowledge  POST /silence  POST /silence-place  POST /end-silence  POST /mark  POST /unmark
    POST /inspections  POST /inspections/remove  POST /plan  POST /plan/pin
    GET /files  POST /files  GET /file  POST /file/answer  POST /file/review  POST /file/withdraw
    GET /settings  POST /settings/site  POST /settings/new-site  POST /settings/station  POST /settings/language
    POST /settings/rebuild  GET /settings/sensors  POST /settings/sensors
    GET /settings/corrections  POST /settings/corrections  POST /settings/maintenance  POST /settings/remove-period
    GET /settings/hazards  POST /settings/hazards  POST /settings/hazards/trial
    GET /settings/rules  POST /settings/rules  POST /settings/rules/trial  POST /settings/rules/remove
    GET /settings/recipients  POST /settings/recipients  POST /settings/recipients/address
    POST /settings/recipients/test  POST /settings/recipients/remove  GET /settings/weather  POST /settings/weather
    GET /settings/gateways  POST /settings/sources  POST /settings/sources/remove  GET /settings/record
    POST /api/v1/alerts/{id}/acknowledge  POST /api/v1/silences  DELETE /api/v1/silences/{id}
    POST /api/v1/marks  DELETE /api/v1/marks/{id}  POST /api/v1/inspections
    POST /api/v1/files  GET /api/v1/files/{id}  POST /api/v1/files/{id}/answer  DELETE /api/v1/files/{id}
    PUT /api/v1/sites/{site:path}/hazards/{name}
"""
_FOR_ADMINISTRATORS = """
    POST /settings/recipients/mail-server  POST /settings/recipients/url  POST /settings/weather/server
    POST /settings/broker  GET /settings/accounts  POST /settings/accounts  POST /settings/accounts/change
    POST /settings/accounts/remove
"""
"""These manage accounts, or take an address that the server will call or listen on."""

_LARGEST_MULTIPART = {
    "/files": LARGEST_UPLOAD,
    "/api/v1/files": LARGEST_UPLOAD,
    **dict.fromkeys(["/acknowledge", "/inspections", "/api/v1/inspections", "/plan"], LARGEST_PHOTOS),
}


class Visitor(NamedTuple):
    """Whoever sent a request. The token, and loopback where there is no login, have an administrator's rights."""

    role: Role
    way_in: WayIn
    name: str = ""
    """The name of their account, if they came in by one."""

    def is_at_least(self, role: Role) -> bool:
        return ROLES.index(self.role) >= ROLES.index(role)


def _routes(listing: str) -> list[tuple[str, str]]:
    words = listing.split()
    return list(zip(words[::2], words[1::2], strict=True))


RULES: dict[tuple[str, str], Role | None] = {
    **dict.fromkeys(_routes(_FOR_ANYONE)),
    **dict.fromkeys(_routes(_FOR_VIEWERS), "viewer"),
    **dict.fromkeys(_routes(_FOR_CONSERVATORS), "conservator"),
    **dict.fromkeys(_routes(_FOR_ADMINISTRATORS), "administrator"),
}
"""The lowest role that may use each method and path. None needs no login."""
_PATTERNS = [(method, compile_path(path)[0], role) for (method, path), role in RULES.items()]


def role_needed(method: str, path: str) -> Role | None:
    """Returns the lowest role that may send this request, or None if anyone may.

    >>> role_needed("DELETE", "/api/v1/marks/7"), role_needed("GET", "/login"), role_needed("GET", "/new")
    ('conservator', None, 'administrator')
    """
    method = "GET" if method == "HEAD" else method
    roles = (role for its_method, pattern, role in _PATTERNS if its_method == method and pattern.fullmatch(path))
    return next(roles, "administrator")


def largest_body(path: str, content_type: str) -> int:
    """Returns the most bytes that a request may have. Only multipart files, which go to disk, may be large."""
    is_multipart = content_type.lower().startswith("multipart/form-data")
    if is_multipart and path in _LARGEST_MULTIPART:
        return _LARGEST_MULTIPART[path]
    return _LARGEST_LONG_FORM if path in _LONG_FORMS else _LARGEST_FORM

"""Who may ask: the checks of Host, Origin and the token that every request passes."""

import os
import re
import secrets
import socket
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from starlette.datastructures import MutableHeaders
from starlette.requests import Request
from starlette.responses import FileResponse, JSONResponse, PlainTextResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from rtbf.config.text import read_text
from rtbf.errors import InputError
from rtbf.runtime.control import refusal
from rtbf.web.address import ip_of, split_host

TOKEN_VARIABLE, LOOK_VARIABLE = "RTBF_WEB_TOKEN", "RTBF_WEB_LOOK_TOKEN"
PAGE_FOLDER = Path(__file__).with_name("page")

_TOKEN = re.compile(r"[!-~]{16,512}")
_TILES = re.compile(r"(https?://)(\{s\}\.)?([\w.-]+(?::\d{1,5})?)/[^\s\"'<>]+", re.ASCII)
_POLICY = "default-src 'self'; base-uri 'none'; frame-ancestors 'none'; img-src 'self' data:"
_HEADERS = {
    "cross-origin-resource-policy": "same-origin",
    "referrer-policy": "same-origin",
    "x-content-type-options": "nosniff",
    "cache-control": "no-store",
}


def given_token(file: Path | None, variable: str = TOKEN_VARIABLE) -> str | None:
    """Return the token in `file`, or else in the environment, if there is one."""
    text = read_text(file) if file else os.environ.get(variable)
    if text is None:
        return None
    if not _TOKEN.fullmatch(text.strip()):
        raise InputError(
            f"{file or variable} must hold just a token: 16 to 512 ASCII characters, with "
            "no spaces. Make one with: openssl rand -hex 16"
        )
    return text.strip()


def given_names(hosts: Iterable[str]) -> frozenset[str]:
    """Return the names in --web-host, as a Host header's are compared."""
    names = set()
    for host in hosts:
        parts = split_host(host)
        if not (parts and parts[0]):
            raise InputError(f"--web-host {host!r} is not a host's name. Write it like roof.lan")
        names.add(parts[0])
    return frozenset(names)


def tiles_origin(url: str) -> str:
    """Return where the tiles of --web-tiles come from, as a content policy names it."""
    match, blanks = _TILES.fullmatch(url), set(re.findall(r"\{(.*?)\}", url)) - {"s", "r"}
    if not (match and blanks in ({"z", "x", "y"}, {"z", "x", "-y"})):
        raise InputError(
            f"--web-tiles {url!r} is not the address of map tiles. "
            "Write it like 'https://tiles.example/{z}/{x}/{y}.png'"
        )
    return f"{match[1]}{'*.' * bool(match[2])}{match[3]}"


@dataclass(frozen=True)
class Access:
    """`names` are the host names that it answers to, beside this machine's own.

    `look_token` opens all that `token` does, but changes nothing. `tiles` is the map's origin.
    """

    token: str | None
    names: frozenset[str]
    look_token: str | None = None
    tiles: str = ""

    def knows_host(self, header: str) -> bool:
        """Say whether a Host header means us. Another site's name may resolve to us too."""
        host, _ = split_host(header) or ("", None)
        if host == "localhost" or host in self.names:
            return True
        if address := ip_of(host):
            return address.is_loopback or self.token is not None
        own = socket.gethostname().lower()
        return self.token is not None and host in (own, f"{own.partition('.')[0]}.local")

    def role_of(self, request: Request) -> Literal["change", "look"] | None:
        """Say what a request's token allows."""
        if self.token is None:
            return "change"
        scheme, _, offered = request.headers.get("authorization", "").partition(" ")
        if scheme.lower() != "bearer":  # a token has no spaces, so those were plus signs
            offered = request.query_params.get("token", "").replace(" ", "+")
        given = offered.strip().encode()
        if secrets.compare_digest(given, self.token.encode()):
            return "change"
        looks = self.look_token and secrets.compare_digest(given, self.look_token.encode())
        return "look" if looks else None


class Guard:
    """Refuses what `access` does not allow. The page's own files hold no data, and are open."""

    def __init__(self, app: ASGIApp, access: Access) -> None:
        self._app, self._access = app, access
        self._headers = _HEADERS | {"content-security-policy": f"{_POLICY} {access.tiles}".strip()}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(self._headers)
            await send(message)

        await (self._refusal(Request(scope)) or self._app)(scope, receive, send_with_headers)

    def _refusal(self, request: Request) -> Response | None:
        path, host = request.scope["path"], request.headers.get("host", "")
        if not self._access.knows_host(host):
            return PlainTextResponse(
                "rtbf does not answer to this host name. Use its address, or start it with "
                "--web-host NAME.\n",
                403,
            )
        if _is_from_another_origin(request, host):
            return PlainTextResponse("rtbf takes no requests from other sites' pages.\n", 403)
        role = self._access.role_of(request)
        request.state.may_change = role == "change"
        if role == "look" and request.method not in ("GET", "HEAD"):
            return JSONResponse(refusal("This token can only look."), 403)
        if path.startswith("/page/") or role:
            return None
        challenge = {"www-authenticate": "Bearer"}
        if path == "/":  # the page asks for the token, or has it already
            return FileResponse(PAGE_FOLDER / "index.html", 401, challenge)
        words = "This needs the token, as the header Authorization: Bearer TOKEN or as ?token=.\n"
        return PlainTextResponse(words, 401, challenge)


def _is_from_another_origin(request: Request, host: str) -> bool:
    headers = request.headers
    if origin := headers.get("origin"):
        return origin.lower() not in (f"http://{host.lower()}", f"https://{host.lower()}")
    is_a_link = request.method == "GET" and headers.get("sec-fetch-dest") == "document"
    return headers.get("sec-fetch-site") in ("cross-site", "same-site") and not is_a_link

"""Who may ask: the checks of Host, Origin and the token that every request passes."""

import os
import re
import secrets
import socket
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from starlette.datastructures import MutableHeaders
from starlette.requests import Request
from starlette.responses import FileResponse, PlainTextResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from rtbf.config.text import read_text
from rtbf.errors import InputError
from rtbf.web.address import ip_of, split_host

TOKEN_VARIABLE = "RTBF_WEB_TOKEN"
PAGE_FOLDER = Path(__file__).with_name("page")

_TOKEN = re.compile(r"[!-~]{16,512}")
_HEADERS = {
    "content-security-policy": "default-src 'self'; base-uri 'none'; frame-ancestors 'none'",
    "cross-origin-resource-policy": "same-origin",
    "referrer-policy": "same-origin",
    "x-content-type-options": "nosniff",
    "cache-control": "no-store",
}


def given_token(file: Path | None) -> str | None:
    """Return the token in `file`, or else in the environment, if there is one."""
    text = read_text(file) if file else os.environ.get(TOKEN_VARIABLE)
    if text is None:
        return None
    if not _TOKEN.fullmatch(text.strip()):
        raise InputError(
            f"{file or TOKEN_VARIABLE} must hold just a token: 16 to 512 ASCII characters, with "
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


@dataclass(frozen=True)
class Access:
    """`names` are the host names that it answers to, beside this machine's own."""

    token: str | None
    names: frozenset[str]

    def knows_host(self, header: str) -> bool:
        """Say whether a Host header means us. Another site's name may resolve to us too."""
        host, _ = split_host(header) or ("", None)
        if host == "localhost" or host in self.names:
            return True
        if address := ip_of(host):
            return address.is_loopback or self.token is not None
        own = socket.gethostname().lower()
        return self.token is not None and host in (own, f"{own.partition('.')[0]}.local")

    def admits(self, request: Request) -> bool:
        """Say whether a request has the token, if one is needed."""
        if self.token is None:
            return True
        scheme, _, offered = request.headers.get("authorization", "").partition(" ")
        if scheme.lower() != "bearer":  # a token has no spaces, so those were plus signs
            offered = request.query_params.get("token", "").replace(" ", "+")
        return secrets.compare_digest(offered.strip().encode(), self.token.encode())


class Guard:
    """Refuses what `access` does not allow. The page's own files hold no data, and are open."""

    def __init__(self, app: ASGIApp, access: Access) -> None:
        self._app, self._access = app, access

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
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
        if path.startswith("/page/") or self._access.admits(request):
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

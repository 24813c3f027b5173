"""The HTTP server, in a thread beside the run."""

import logging
import mimetypes
import secrets
import socket
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import uvicorn

from rtbf.errors import InputError
from rtbf.web.access import LOOK_VARIABLE, Access, Guard, given_names, given_token, tiles_origin
from rtbf.web.address import Address, ip_of, listen
from rtbf.web.routes import application
from rtbf.web.tap import Tap

_LAST_PICTURE_S = 0.35
_CLOSING_S = 0.5


@contextmanager
def serving(
    tap: Tap,
    address: Address,
    token_file: Path | None = None,
    hosts: Iterable[str] = (),
    look_token_file: Path | None = None,
    tiles: str | None = None,
) -> Iterator[str]:
    """Serve what `tap` holds, and yield the page's URL.

    Off loopback, under another name, or beside one that only looks, there is always a token. One
    that is made up here is in the URL; the user's own never is.
    """
    token, names, made_up = given_token(token_file), given_names(hosts), None
    look_token, origin = given_token(look_token_file, LOOK_VARIABLE), tiles and tiles_origin(tiles)
    if look_token and look_token == token:
        raise InputError("The token that only looks is the same as the other. Make a second one.")
    with listen(address) as listener:
        bound = Address(*listener.getsockname()[:2])
        ip = ip_of(bound.host)
        if token is None and (names or look_token or not (ip and ip.is_loopback)):
            token = made_up = secrets.token_urlsafe(18)
        look_token = token and (look_token or secrets.token_urlsafe(18))
        access = Access(token, names | {address.host}, look_token, origin or "")
        host = socket.gethostname() if ip and ip.is_unspecified else address.host
        with _running(Guard(application(tap, look_token, tiles), access), listener):
            try:
                yield f"http://{Address(host, bound.port)}/{f'#token={made_up}' if made_up else ''}"
            finally:
                if tap.is_watched:
                    time.sleep(_LAST_PICTURE_S)  # so that viewers learn how it ended


@contextmanager
def _running(app: Guard, listener: socket.socket) -> Iterator[None]:
    mimetypes.add_type("text/javascript", ".js")  # whatever the host's own table says
    config = uvicorn.Config(
        app,
        loop="asyncio",
        ws="none",
        lifespan="off",
        log_config=None,
        log_level=logging.ERROR,
        access_log=False,
        proxy_headers=False,
        server_header=False,
    )
    server = uvicorn.Server(config)
    thread = threading.Thread(target=server.run, args=([listener.dup()],), name="web", daemon=True)
    thread.start()
    try:
        yield
    finally:
        logging.getLogger("uvicorn.error").setLevel(logging.CRITICAL)  # of requests cut short
        server.should_exit = server.force_exit = True
        thread.join(_CLOSING_S)

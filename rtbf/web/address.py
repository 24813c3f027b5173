"""Where the server listens."""

import errno
import ipaddress
import re
import socket
from typing import NamedTuple

from rtbf.errors import InputError, RunError

DEFAULT_HOST, DEFAULT_PORT = "127.0.0.1", 8750

_HOST_AND_PORT = re.compile(r"(?:\[([0-9A-Fa-f:.]+)\]|([\w.-]*))(?::(\d{1,5}))?", re.ASCII)
_STALLED_MS = 30_000


class Address(NamedTuple):
    """A host, with no brackets, and a port. Port 0 is any that is free."""

    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def split_host(text: str) -> tuple[str, int | None] | None:
    """Return the lower-case host and the port of HOST[:PORT], or None if it is not that."""
    match = _HOST_AND_PORT.fullmatch(text)
    if match is None:
        return None
    return (match[1] or match[2]).lower().removesuffix("."), int(match[3]) if match[3] else None


def parse_address(text: str) -> Address:
    """Read HOST:PORT. Either part may be left out."""
    typed = text.strip().removeprefix("http://").removesuffix("/")
    typed = f":{typed}" if typed.isdecimal() else re.sub(r"^\*", "0.0.0.0", typed)
    parts = split_host(typed)
    if parts is None or (parts[1] or 0) > 65535:
        raise InputError(
            f"--web {text!r} is not an address. Write it like {DEFAULT_HOST}:{DEFAULT_PORT}, "
            f"or 0.0.0.0:{DEFAULT_PORT} to serve other hosts too."
        )
    return Address(parts[0] or DEFAULT_HOST, DEFAULT_PORT if parts[1] is None else parts[1])


def ip_of(host: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    """Return the address that a host spells out, or None if it is a name."""
    try:
        return ipaddress.ip_address(host)
    except ValueError:
        return None


def listen(address: Address) -> socket.socket:
    """Return a listening socket, or raise RunError with the cause."""
    family = socket.AF_INET6 if ":" in address.host else socket.AF_INET
    listener = None
    try:
        listener = socket.socket(family, socket.SOCK_STREAM, socket.IPPROTO_TCP)
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        if hasattr(socket, "TCP_USER_TIMEOUT"):  # it frees what a viewer never reads
            listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, _STALLED_MS)
        listener.bind(address)
        listener.listen()
    except OSError as error:
        if listener:
            listener.close()
        fix = "Name an address of this host, and a port from 1024."
        if error.errno == errno.EADDRINUSE:
            other = address._replace(port=address.port % 65535 + 1)
            fix = f"Stop whatever holds it, or choose another port: --web {other}"
        raise RunError(f"Cannot serve the page at {address}: {error.strerror}. {fix}") from error
    return listener

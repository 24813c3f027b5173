"""Reaching a radio through libiio: the libraries, the address, and their failures."""

import importlib
import ipaddress
import re
import socket
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.metadata import PackageNotFoundError, version
from typing import Annotated, Any

from pydantic import AfterValidator, Field

from rtbf.errors import InputError, RunError

_NETWORK = re.compile(
    r"ip:(?:(?P<name>\w[\w.-]{0,252})|\[(?P<six>[0-9A-Fa-f:.]+(?:%[\w.-]+)?)\])"
    r"(?::(?P<port>[0-9]{1,5}))?",
    re.ASCII,
)
_ATTACHED = re.compile(r"local:|usb:(?:[0-9]+\.[0-9]+(?:\.[0-9]+)?)?")
_INSTALL = 'Run `sudo apt-get install libiio0`, and `pip install pyadi-iio "pylibiio<1"`.'


def _names_one_radio(uri: str) -> str:
    network = _NETWORK.fullmatch(uri)
    if _ATTACHED.fullmatch(uri) or (network and 0 < int(network["port"] or 1) < 65536):
        return uri
    raise ValueError(
        'needs the address of the radio, since rtbf never searches for one. Write "ip:HOST", '
        '"ip:HOST:PORT", "usb:BUS.DEVICE.INTERFACE" or "local:"'
    )


Uri = Annotated[str, AfterValidator(_names_one_radio), Field(validate_default=True)]


def load(name: str) -> Any:
    """Import `iio` or `adi`. Without the right C library they raise more than ImportError."""
    try:
        iio = importlib.import_module("iio")
        if iio.version[0] != 0 or not hasattr(iio.Buffer, "refill"):
            raise ImportError(f"found libiio {iio.version[0]}.{iio.version[1]}")
        return importlib.import_module(name)
    except (ImportError, OSError, AttributeError, TypeError) as error:
        raise InputError(
            f"This driver needs libiio 0.x and its Python binding, which did not load ({error}). "
            + _INSTALL
        ) from None


def library_versions() -> list[str]:
    """Name the libraries with their versions, or raise InputError with the fix."""
    adi, iio = load("adi"), load("iio")
    try:
        binding = version("pylibiio")
    except PackageNotFoundError:
        binding = "from the system"
    major, minor, _ = iio.version
    return [f"libiio {major}.{minor}", f"pylibiio {binding}", f"pyadi-iio {adi.__version__}"]


def numeric(uri: str) -> str:
    """Return `uri` with its host looked up. libiio would search the network for an unknown one."""
    network = _NETWORK.fullmatch(uri)
    if network is None:
        return uri
    host = network["name"] or network["six"]
    try:
        ipaddress.ip_address(host)
    except ValueError:
        try:
            found = socket.getaddrinfo(host, None, type=socket.SOCK_STREAM)
        except (OSError, UnicodeError) as error:
            raise RunError(f"Cannot look up {uri}: {error}. Give the numeric address.") from None
        host = str(min(found, key=lambda entry: entry[0] != socket.AF_INET)[4][0])
    if not network["port"]:
        return f"ip:{host}"
    return f"ip:[{host}]:{network['port']}" if ":" in host else f"ip:{host}:{network['port']}"


def failure(uri: str, doing: str, error: BaseException) -> RunError:
    """Describe a failure of libiio, or of pyadi-iio, which hides the cause behind its own."""
    if type(error) is Exception and isinstance(error.__context__, OSError):
        error = error.__context__
    if isinstance(error, BrokenPipeError | TimeoutError):  # libiio reports a stall as either
        cause = "it stalled, or the connection broke"
    elif isinstance(error, OSError):
        cause = error.strerror or str(error)
    else:
        cause = f"{type(error).__name__}: {error}"
    return RunError(
        f"Cannot {doing} the radio at {uri}: {cause}. "
        "Check its power, cable and address, and that no other program is using it."
    )


@contextmanager
def talking(uri: str, doing: str) -> Iterator[None]:
    """Turn whatever the libraries raise into RunError. The context is unfit for use after one."""
    try:
        yield
    except (InputError, RunError):
        raise
    except Exception as error:
        raise failure(uri, doing, error) from error

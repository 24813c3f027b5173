"""What `rtbf doctor` reports, and its checks of the installation."""

import platform
from collections.abc import Iterator
from importlib.metadata import version
from typing import Any, Literal, NamedTuple

import numpy as np
import zmq

from rtbf.errors import InputError
from rtbf.jit import compiled
from rtbf.kernels.moments import covariance
from rtbf.sources.driver import driver_names, find_driver

_PACKAGES = ("rtbf", "numpy", "scipy", "numba", "pyzmq")


class Finding(NamedTuple):
    """One line of the report. Only "fix" stands in the way of bearings."""

    verdict: Literal["ok", "note", "fix"]
    subject: str
    text: str


def installation(driver_in_use: str | None) -> Iterator[Finding]:
    """Check the libraries and the compiler. Only the driver in use must have its libraries."""
    host = f"Python {platform.python_version()} on {platform.system()}, {platform.machine()}"
    yield Finding("ok", "host", host)
    versions = [f"{name} {version(name)}" for name in _PACKAGES]
    yield Finding("ok", "libraries", ", ".join([*versions, f"libzmq {zmq.zmq_version()}"]))
    if not zmq.has("curve"):
        yield Finding("note", "keys", "This libzmq cannot encrypt. Install pyzmq from its wheel.")
    yield _compiler()
    for name in [driver_in_use] if driver_in_use else driver_names():
        try:
            if libraries := find_driver(name).libraries():
                yield Finding("ok", name, ", ".join(libraries))
        except InputError as error:
            yield Finding("fix" if driver_in_use else "note", name, str(error))


def _compiler() -> Finding:
    samples = np.random.default_rng(0).integers(-2048, 2048, (1000, 4, 2), np.int16)
    plain = samples @ np.array([1, 1j])
    if not np.allclose(covariance(samples), plain.T @ plain.conj() / len(plain)):
        fix = "Set NUMBA_CPU_NAME=generic, and report it with the lines above."
        return Finding("fix", "compiler", f"A compiled kernel disagrees with NumPy. {fix}")
    dispatcher: Any = compiled(_compiler)  # only to learn where its code would be kept
    if dispatcher.stats.cache_path is None:
        fix = "Set NUMBA_CACHE_DIR to a folder that can be written."
        return Finding("note", "compiler", f"Every start has to compile afresh. {fix}")
    return Finding("ok", "compiler", "its kernel agrees with NumPy, and is kept for later runs")

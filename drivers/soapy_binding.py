"""Finding SoapySDR's Python binding, which comes with the system and not from pip."""

import importlib
import importlib.machinery
import importlib.util
import sys
from typing import Any

from rtbf.errors import InputError

_PYTHON = f"python{sys.version_info.major}.{sys.version_info.minor}"
SYSTEM_FOLDERS = [
    f"/usr/local/lib/{_PYTHON}/dist-packages",
    f"/usr/local/lib/{_PYTHON}/site-packages",
    "/usr/lib/python3/dist-packages",
    f"/usr/lib64/{_PYTHON}/site-packages",
    f"/usr/lib/{_PYTHON}/site-packages",
]


def load_binding() -> Any:
    """Return the SoapySDR module, even where a virtual environment hides it."""
    try:
        if "SoapySDR" not in sys.modules and importlib.util.find_spec("SoapySDR") is None:
            _load_from_the_system("_SoapySDR")
            _load_from_the_system("SoapySDR")
        return importlib.import_module("SoapySDR")
    except ImportError as error:
        raise InputError(
            f"The soapy driver cannot load SoapySDR ({error}). Install it with "
            "`apt install python3-soapysdr` and your radio's soapysdr-module package. It works "
            "only with the system's version of Python, so make rtbf's environment with that."
        ) from error


def _load_from_the_system(name: str) -> None:
    """Load this module alone: the whole folder on the path would bring the system's others."""
    spec = importlib.machinery.PathFinder.find_spec(name, SYSTEM_FOLDERS)
    if spec is None or spec.loader is None:
        raise ImportError(f"there is no {name} for {_PYTHON}")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    sys.modules[name] = module

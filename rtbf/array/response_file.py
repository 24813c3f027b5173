"""The file of a table of responses: a NumPy .npz, of which nothing is unpickled."""

import tokenize
import zipfile
import zlib
from pathlib import Path

import numpy as np

from rtbf.array.responses import MAX_TABLE_BYTES, ResponseTable
from rtbf.config.tables import suggestion
from rtbf.errors import InputError
from rtbf.limits import MAX_ELEMENTS
from rtbf.ndarrays import ComplexArray, FloatArray

RESPONSES_VERSION = 1

_NEEDED = ("v", "frequency_hz", "az_deg", "el_deg")
_ONE, _TWO = ["response"], ["vertical", "horizontal"]
_EVEN = 0.01  # of a step: how far a typed angle may lie from its place


def read_responses(path: Path) -> ResponseTable:
    """Return the table in a file, or raise InputError with what is wrong in it."""
    try:
        return _table(_arrays(path))
    except InputError as error:
        raise InputError(f"{path} {error}") from error


def _arrays(path: Path) -> dict[str, np.ndarray]:
    arrays = {}
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > MAX_TABLE_BYTES:
                raise InputError(f"unpacks to over {MAX_TABLE_BYTES >> 20} MiB. Use wider steps.")
            for name in archive.namelist():
                if name.endswith(".npy") and not name.startswith("__MACOSX/"):
                    with archive.open(name) as entry:
                        arrays[name[:-4]] = np.lib.format.read_array(entry, allow_pickle=False)
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror or error}. Check the path.") from error
    except (
        *(zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, MemoryError, tokenize.TokenError),
        *(ValueError, TypeError, LookupError, SyntaxError, ArithmeticError),
    ) as error:
        raise InputError(
            "is not a whole .npz file of plain numbers. Save it again with numpy.savez."
        ) from error
    return arrays


def _table(arrays: dict[str, np.ndarray]) -> ResponseTable:
    if "v" in arrays and arrays["v"].ravel()[:2].tolist() != [RESPONSES_VERSION]:
        raise InputError(
            f"is not of version {RESPONSES_VERSION}, which this rtbf reads. Upgrade rtbf."
        )
    names = _TWO if arrays.keys() & _TWO else _ONE
    for name in (*_NEEDED, *names):
        if name not in arrays:
            hint = 'A table of one polarisation is named "response".' * (name in _TWO)
            raise InputError(f'has no "{name}". Add it. {hint}'.strip())
        if arrays[name].dtype.kind not in ("iuf", "iufc")[name in names]:
            raise InputError(f'has a "{name}" of {arrays[name].dtype}. Save it as numbers.')
        if not np.isfinite(arrays[name]).all():
            raise InputError(f'has NaN or infinity in "{name}". Fill in what is missing.')
    for name in sorted(arrays.keys() - {*_NEEDED, *names}):
        known = (*_NEEDED, *names)
        raise InputError(f"has {name[:80]!r}, which is not used. {suggestion(name, known)}")
    frequency_hz = arrays["frequency_hz"].astype(float).ravel()
    if len(frequency_hz) != 1 or not 1e3 <= frequency_hz[0] <= 1e15:
        raise InputError('needs one "frequency_hz", in hertz, as in 2.4e9.')

    az_deg, el_deg = (arrays[name].astype(float).ravel() for name in ("az_deg", "el_deg"))
    values = _values([arrays[name] for name in names], (len(el_deg), len(az_deg)))
    if len(az_deg) < 3 or np.abs(az_deg).max() > 720 or np.abs(el_deg).max() > 90:
        raise InputError('needs three or more "az_deg", and "el_deg" from -90 to 90.')
    az_deg = np.unwrap(az_deg, period=360)
    az_order, az_step = _rising(az_deg, "az_deg")
    el_order, el_step = _rising(el_deg, "el_deg")
    steps_in_a_turn = 360 / az_step
    if abs(steps_in_a_turn - round(steps_in_a_turn)) < _EVEN * 2:
        az_step = 360 / round(steps_in_a_turn)
        if len(az_order) == round(steps_in_a_turn) + 1:  # it ends where it began
            az_order = az_order[:-1]
    if az_step * (len(az_order) - 1) >= 360:
        raise InputError('has "az_deg" that span more than a turn. Keep one turn.')
    values = np.ascontiguousarray(values[:, el_order[:, None], az_order])
    grid_deg = (float(az_deg.min()), az_step, float(el_deg.min()), el_step)
    return ResponseTable(values, grid_deg, float(frequency_hz[0]))


def _values(tables: list[np.ndarray], angles: tuple[int, int]) -> ComplexArray:
    """Return (polarisations, elevations, azimuths, elements). One elevation needs no axis."""
    tables = [table[None] if table.ndim == 2 else table for table in tables]
    for table in tables:
        if table.shape[:-1] != angles or table.shape != tables[0].shape or not table.size:
            raise InputError(
                f"has responses of shape {table.shape}, where its angles need "
                f"({angles[0]}, {angles[1]}, elements). Order them elevation, azimuth, element."
            )
    if not 2 <= tables[0].shape[2] <= MAX_ELEMENTS:
        raise InputError(f"has {tables[0].shape[2]} elements. Give it from 2 to {MAX_ELEMENTS}.")
    if 16 * tables[0].size * len(tables) > MAX_TABLE_BYTES:
        raise InputError(f"holds over {MAX_TABLE_BYTES // 16:,} responses. Use wider steps.")
    if not any(table.dtype.kind == "c" for table in tables):
        raise InputError(
            "has responses with no phase. Save complex fields: "
            "10 ** (gain_db / 20) * numpy.exp(1j * numpy.radians(phase_deg))."
        )
    values = np.array(tables, np.complex128)
    if not 1e-3 <= np.abs(values).max() <= 1e6:
        raise InputError(
            f"has responses of up to {np.abs(values).max():.3g}. "
            "Scale them so that an element's greatest is about 1."
        )
    return values


def _rising(angles_deg: FloatArray, name: str) -> tuple[np.ndarray, float]:
    """Return the order in which evenly spaced angles rise, and their step."""
    order = np.argsort(angles_deg)
    if len(order) == 1:
        return order, 1.0
    step_deg = float(np.ptp(angles_deg)) / (len(order) - 1)
    places_deg = angles_deg.min() + step_deg * np.arange(len(order))
    if not (step_deg > 1e-6 and np.abs(angles_deg[order] - places_deg).max() <= _EVEN * step_deg):
        raise InputError(f'has "{name}" in uneven steps. Interpolate on to even ones.')
    return order, step_deg

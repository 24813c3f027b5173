"""Calibrations as versioned JSON."""

import json
import os
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from rtbf.array.calibration import Calibration, Reference, Response, Trial
from rtbf.array.settings import Antennas
from rtbf.config.saving import replacing
from rtbf.config.tables import Azimuth, Elevation, Hertz, PositiveHertz, Table, check_table
from rtbf.config.text import read_stored
from rtbf.errors import InputError
from rtbf.limits import MAX_ELEMENTS, MAX_TEXT_BYTES
from rtbf.ndarrays import ComplexArray, FloatArray

CALIBRATION_VERSION = 2
MAX_DELAY_SAMPLES = 65536

_AGAIN = "Make it again with rtbf calibrate."
_WORST_CONDITION = 1e3

_Level = Annotated[float, Field(ge=-200, le=200)]
_Delay = Annotated[float, Field(ge=-MAX_DELAY_SAMPLES, le=MAX_DELAY_SAMPLES)]
_Part = Annotated[float, Field(ge=-1e6, le=1e6)]
_Step = Annotated[float, Field(ge=1e-3, le=360)]
_Residual = Annotated[float, Field(ge=0, le=180)]
_Complex = tuple[_Part, _Part]


class _Channel(Table):
    gain_db: _Level = 0.0
    phase_deg: _Part = 0.0
    delay_samples: _Delay = 0.0
    noise_db: _Level = 0.0


class _Response(Table):
    az_start_deg: Azimuth
    az_step_deg: _Step
    el_start_deg: Elevation = 0.0
    el_step_deg: _Step = 1.0
    gains: list[list[list[_Complex]]]


class _Reference(Table):
    direction_deg: tuple[Azimuth, Elevation] | None
    steering_deg: tuple[Azimuth, Elevation] | None = None
    offset_hz: Hertz
    gains_db: list[_Level]
    phases_deg: list[_Part]
    delays_samples: list[_Delay] | None = None
    delay_sigmas_samples: list[Annotated[float, Field(ge=0, le=1e9)]] | None = None
    noise_db: list[_Level] | None = None
    residual_deg: _Residual


class _Trial(Table):
    error_deg: _Residual
    harm: Annotated[float, Field(ge=0, le=1e3)]
    elsewhere_deg: _Residual


class _Tuning(Table):
    center_hz: PositiveHertz
    sample_rate_hz: PositiveHertz
    gain_db: _Level | None = None
    residual_deg: _Residual = 0.0
    channels: Annotated[list[_Channel], Field(min_length=2, max_length=MAX_ELEMENTS)]
    coupling: list[list[_Complex]] | None = None
    response: _Response | None = None
    references: list[_Reference] = []
    trial: _Trial | None = None

    @model_validator(mode="after")
    def _has_every_channel_throughout(self) -> Self:
        count = len(self.channels)
        if self.coupling is not None:
            if {len(self.coupling), *map(len, self.coupling)} != {count}:
                raise ValueError(f"coupling should be {count} rows of {count}. {_AGAIN}")
            if not np.linalg.cond(_complex(self.coupling)) < _WORST_CONDITION:
                raise ValueError(f"coupling is too strong to be undone. {_AGAIN}")
        if self.response is not None:
            rows = self.response.gains
            if len(set(map(len, rows))) != 1 or {len(at) for row in rows for at in row} != {count}:
                raise ValueError(f"response needs {count} gains at each point of a grid. {_AGAIN}")
            if not _complex(rows).any(axis=2).all():
                raise ValueError(f"response has a direction with no gain at all. {_AGAIN}")
        for reference in self.references:
            lengths = {len(value) for _, value in reference if isinstance(value, list)}
            halved = (reference.delays_samples is None) != (reference.delay_sigmas_samples is None)
            if lengths != {count} or halved:
                raise ValueError(
                    f"a reference lacks a value for each of {count} channels. {_AGAIN}"
                )
        return self


class _File(_Tuning):
    v: int
    others: list[_Tuning] = []


def read_calibration(path: Path, antennas: Antennas) -> Calibration:
    """Return the calibration in a file, or raise InputError if it is not one of these antennas."""
    if not os.path.lexists(path):
        raise InputError(f"{path} does not exist. Check the path, or make it with rtbf calibrate.")
    file = check_table(
        _File, read_stored(path, "calibration", CALIBRATION_VERSION, _AGAIN), str(path), path.parent
    )
    first, *others = (_calibration_from(each, path, antennas) for each in (file, *file.others))
    return replace(first, others=tuple(others))


def _calibration_from(file: _Tuning, path: Path, antennas: Antennas) -> Calibration:
    if len(file.channels) != antennas.channels:
        raise InputError(
            f"{path} is for {len(file.channels)} channels, but the array has "
            f"{antennas.channels}. {_AGAIN}"
        )
    if antennas.analog and (file.coupling or file.response):
        raise InputError(f"{path} describes single elements, not analog subarrays. {_AGAIN}")
    gain_db, phase_deg, delays, noise_db = np.array(
        [
            (each.gain_db, each.phase_deg, each.delay_samples, each.noise_db)
            for each in file.channels
        ]
    ).T
    response = None
    if table := file.response:
        grid_deg = (table.az_start_deg, table.az_step_deg, table.el_start_deg, table.el_step_deg)
        response = Response(_complex(table.gains), grid_deg)
    return Calibration(
        file.center_hz,
        file.sample_rate_hz,
        file.gain_db,
        _from_polar(gain_db, phase_deg),
        delays,
        10 ** (noise_db / 10),
        file.residual_deg,
        None if file.coupling is None else _complex(file.coupling),
        response,
        tuple(map(_reference_from, file.references)),
        Trial(**dict(file.trial)) if file.trial else None,
    )


def write_calibration(path: Path, calibration: Calibration) -> None:
    """Replace the file in one step, so that a failure leaves the old one as it was.

    It gets the earliest version that can hold it, so that an earlier rtbf may read it.
    """
    others = {"others": list(map(_as_tables, calibration.others))} if calibration.others else {}
    version = CALIBRATION_VERSION if others or calibration.trial else 1
    text = _as_text({"v": version} | _as_tables(calibration) | others)
    if len(text) > MAX_TEXT_BYTES:
        raise InputError(f"{path} would be over {MAX_TEXT_BYTES >> 20} MiB. Use fewer angles.")
    with replacing(path) as file:
        file.write(text.encode())


def _reference_from(stored: _Reference) -> Reference:
    return Reference(
        stored.direction_deg,
        stored.steering_deg,
        stored.offset_hz,
        _from_polar(np.array(stored.gains_db), np.array(stored.phases_deg)),
        None if stored.delays_samples is None else np.array(stored.delays_samples),
        None if stored.delay_sigmas_samples is None else np.array(stored.delay_sigmas_samples),
        None if stored.noise_db is None else 10 ** (np.array(stored.noise_db) / 10),
        stored.residual_deg,
    )


def _as_tables(calibration: Calibration) -> dict[str, Any]:
    columns = (
        *_to_polar(calibration.gains),
        _rounded(calibration.delays_samples),
        _rounded(10 * np.log10(calibration.noise)),
    )
    tables: dict[str, Any] = {
        "center_hz": calibration.center_hz,
        "sample_rate_hz": calibration.sample_rate_hz,
        "gain_db": calibration.gain_db,
        "residual_deg": _rounded(calibration.residual_deg),
        "channels": [
            dict(zip(_Channel.model_fields, row, strict=True)) for row in zip(*columns, strict=True)
        ],
    }
    if trial := calibration.trial:
        tables["trial"] = dict(zip(Trial._fields, _rounded(np.array(trial)), strict=True))
    if calibration.coupling is not None:
        tables["coupling"] = _pairs(calibration.coupling)
    if response := calibration.response:
        values = (*response.grid_deg, _pairs(response.gains))
        tables["response"] = dict(zip(_Response.model_fields, values, strict=True))
    return tables | {"references": list(map(_reference_table, calibration.references))}


def _reference_table(reference: Reference) -> dict[str, Any]:
    gains_db, phases_deg = _to_polar(reference.amplitudes)
    return {
        "direction_deg": reference.direction_deg,
        "steering_deg": reference.steering_deg,
        "offset_hz": reference.offset_hz,
        "gains_db": gains_db,
        "phases_deg": phases_deg,
        "delays_samples": _rounded(reference.delays_samples),
        "delay_sigmas_samples": _rounded(reference.delay_sigmas_samples),
        "noise_db": None if reference.noise is None else _rounded(10 * np.log10(reference.noise)),
        "residual_deg": _rounded(reference.residual_deg),
    }


def _as_text(tables: dict[str, Any]) -> str:
    """Give each key, channel and reference a line, so that the file can be read and compared."""
    lines = []
    for key, value in tables.items():
        if isinstance(value, list) and value:
            rows = ",\n".join(f"    {json.dumps(row, allow_nan=False)}" for row in value)
            lines.append(f'  "{key}": [\n{rows}\n  ]')
        else:
            lines.append(f'  "{key}": {json.dumps(value, allow_nan=False)}')
    return "{\n" + ",\n".join(lines) + "\n}\n"


def _rounded(values: FloatArray | float | None) -> Any:
    return None if values is None else (np.round(values, 6) + 0.0).tolist()


def _pairs(values: ComplexArray) -> Any:
    return _rounded(np.stack([values.real, values.imag], axis=-1))


def _complex(pairs: Any) -> ComplexArray:
    return np.array(pairs, float).view(np.complex128)[..., 0]


def _to_polar(gains: ComplexArray) -> tuple[Any, Any]:
    return _rounded(20 * np.log10(np.abs(gains))), _rounded(np.angle(gains, deg=True))


def _from_polar(gains_db: FloatArray, phases_deg: FloatArray) -> ComplexArray:
    return np.asarray(10 ** (gains_db / 20) * np.exp(1j * np.radians(phases_deg)), np.complex128)

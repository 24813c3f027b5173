"""A capture's spectrum and its spatial spectrum, each against time."""

from contextlib import closing
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rtbf.array.view import View
from rtbf.engine.band import Result
from rtbf.engine.plan import Plan
from rtbf.errors import InputError
from rtbf.ndarrays import FloatArray
from rtbf.outputs.output import Output
from rtbf.web.curves import spatial_spectrum
from rtbf.web.levels import channel_levels, decibels, power_spectrum_db, recent_samples
from rtbf.web.tap import glimpse_of

_COLUMNS = 400
_BINS = 1024
_ROWS = 256
_AZIMUTHS = 361


class Sheet(NamedTuple):
    """(rows, columns) levels in dB, whose rows span `span` and whose columns start at `t_s`."""

    t_s: FloatArray
    end_s: float
    span: tuple[float, float]
    levels_db: FloatArray


def waterfall(plan: Plan, snapshots: int) -> Sheet:
    """Return the power spectrum, in hertz, at even steps through the first `snapshots`.

    After a retune the rows are still labelled with the first frequency.
    """
    step, select = max(snapshots // _COLUMNS, _BINS), plan.driver.settings.select
    columns: list[FloatArray] = []
    times_s: list[float] = []
    first, taken = None, 0
    with closing(plan.driver.blocks()) as blocks:
        for block in filter(None, blocks):
            first = first or block
            for start in range(-taken % step, min(block.snapshots, snapshots - taken), step):
                part = block.samples[start : start + step]
                samples = recent_samples([replace(block, samples=part[:, select or slice(None)])])
                column = power_spectrum_db(samples, channel_levels(samples))
                if columns and len(column) > len(columns[0]):  # those were of a few samples only
                    columns, times_s = [], []
                if not columns or len(column) == len(columns[0]):
                    times_s.append((block.sample + start) / block.sample_rate_hz)
                    columns.append(column)
            if (taken := taken + block.snapshots) >= snapshots:
                break
    if first is None or not columns:
        raise InputError(f"{plan.stream.name} holds no samples.")
    half_hz = first.sample_rate_hz / 2
    span = (first.center_hz - half_hz, first.center_hz + half_hz)
    end_s = (block.sample + block.snapshots - max(taken - snapshots, 0)) / block.sample_rate_hz
    levels_db = np.transpose(columns)
    if len(levels_db) == _BINS:  # as many rows as pixels, or a tone could fall between
        levels_db = decibels((10 ** (levels_db / 10)).reshape(_ROWS, -1, len(columns)).mean(axis=1))
    return Sheet(np.array(times_s), end_s, span, levels_db)


class SpatialSpectra(Output):
    """Keeps Capon's spectrum of one band, at even steps through a run of `snapshots`."""

    def __init__(self, band: str, view: View, snapshots: int) -> None:
        self._view, self._end_s = view, 0.0
        self._band, self._step, self._due = band, snapshots // _COLUMNS, 0
        self._times_s: list[float] = []
        self._columns: list[FloatArray] = []

    @property
    def sheet(self) -> Sheet | None:
        """The spectra against azimuth, each with its peak at 0 dB."""
        if not self._columns:
            return None
        return Sheet(
            np.array(self._times_s),
            self._end_s,
            self._view.az_range_deg,
            np.transpose(self._columns),
        )

    def write(self, result: Result) -> None:
        frame = result.frame
        if result.workings:
            self._end_s = (
                frame["t"] + frame["samples"] / result.workings.stretch.tuning.sample_rate_hz
            )
        if frame["band"] != self._band or frame["sample"] < self._due:
            return
        self._due = frame["sample"] + self._step
        if (glimpse := glimpse_of(result)) and (
            curve := spatial_spectrum(glimpse, self._view, "capon")
        ):
            edges_deg = np.linspace(*self._view.az_range_deg, _AZIMUTHS + 1)
            column = np.interp((edges_deg[1:] + edges_deg[:-1]) / 2, curve["az"], curve["db"])
            # A peak may be narrower than a row, and must not fall between two.
            rows = np.searchsorted(edges_deg[1:-1], curve["az"])
            np.maximum.at(column, rows, curve["db"])
            self._times_s.append(frame["t"])
            self._columns.append(column / 10)

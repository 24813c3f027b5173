"""A capture's spectrum and its spatial spectrum, each against time."""

from contextlib import closing
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rtbf.array.view import View
from rtbf.display.curves import glimpse_of, spatial_spectrum
from rtbf.display.levels import channel_levels, decibels, power_spectrum_db, recent_samples
from rtbf.engine.results import Result
from rtbf.errors import InputError
from rtbf.ndarrays import FloatArray
from rtbf.outputs.sink import Sink
from rtbf.plan.pipeline import Plan

_COLUMNS = 400
_BINS = 1024
_ROWS = 256
_AZIMUTHS = 361


class Sheet(NamedTuple):
    """(rows, columns) levels in dB. The rows span `span`, and each column lasts until its stop.

    A spectrum's rows are hertz from the centre, which `centers_hz` gives for each column.
    """

    t_s: FloatArray
    stops_s: FloatArray
    span: tuple[float, float]
    levels_db: FloatArray
    centers_hz: tuple[float, ...] = ()


def waterfall(plan: Plan, snapshots: int) -> Sheet:
    """Return the power spectrum at even steps through the first `snapshots`."""
    step, select = max(snapshots // _COLUMNS, _BINS), plan.driver.settings.select
    columns: list[FloatArray] = []
    places: list[list[float]] = []  # each column's start, stop and centre
    taken, follows, rate_hz = 0, (-1, 0.0), 1.0
    with closing(plan.driver.blocks()) as blocks:
        for block in filter(None, blocks):
            count, rate_hz = min(block.snapshots, snapshots - taken), block.sample_rate_hz
            carries_on = follows == (block.sample, block.center_hz)
            first = -taken % step if carries_on else 0
            if carries_on and places:
                places[-1][1] = (block.sample + min(first, count)) / rate_hz
            for start in range(first, count, step):
                part = block.samples[start : start + step]
                samples = recent_samples([replace(block, samples=part[:, select or slice(None)])])
                column = power_spectrum_db(samples, channel_levels(samples))
                stop_s = (block.sample + min(start + step, count)) / rate_hz
                if columns and len(column) > len(columns[0]):  # those were of a few samples only
                    columns, places = [], []
                if not columns or len(column) == len(columns[0]):
                    places.append([(block.sample + start) / rate_hz, stop_s, block.center_hz])
                    columns.append(column)
                elif carries_on or start:
                    places[-1][1] = stop_s
            follows = (block.sample + count, block.center_hz)
            if (taken := taken + count) >= snapshots:
                break
    if not columns:
        raise InputError(f"{plan.stream.name} holds no samples.")
    t_s, stops_s, centers_hz = np.transpose(places)
    levels_db = np.transpose(columns)
    if len(levels_db) == _BINS:  # as many rows as pixels, or a tone could fall between
        levels_db = decibels((10 ** (levels_db / 10)).reshape(_ROWS, -1, len(columns)).mean(axis=1))
    return Sheet(t_s, stops_s, (-rate_hz / 2, rate_hz / 2), levels_db, tuple(centers_hz))


class SpatialSpectra(Sink):
    """Keeps Capon's spectrum of one band, at even steps through a run of `snapshots`."""

    def __init__(self, band: str, view: View, snapshots: int) -> None:
        self._view = view
        self._band, self._step, self._due = band, snapshots // _COLUMNS, 0
        self._times_s: list[float] = []
        self._stops_s: list[float] = []
        self._columns: list[FloatArray] = []

    @property
    def sheet(self) -> Sheet | None:
        """The spectra against azimuth, each with its peak at 0 dB."""
        if not self._columns:
            return None
        return Sheet(
            np.array(self._times_s),
            np.array(self._stops_s),
            self._view.az_range_deg,
            np.transpose(self._columns),
        )

    def write(self, result: Result) -> None:
        frame = result.frame
        if frame["band"] != self._band or not (span := result.span):
            return
        stop_s = frame["t"] + span.frame_s
        if frame["sample"] < self._due and "gap" not in frame["flags"] and self._stops_s:
            self._stops_s[-1] = stop_s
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
            self._stops_s.append(stop_s)
            self._columns.append(column / 10)

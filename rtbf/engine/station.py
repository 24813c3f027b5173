"""What all of a pipeline's bands share: its settings, and the array as it stands."""

from dataclasses import dataclass

import numpy as np

from rtbf.array.geometry import wavelength_m
from rtbf.array.view import View, view_of
from rtbf.engine.front import build_front
from rtbf.engine.settings import PipelineSettings
from rtbf.ndarrays import FloatArray


@dataclass(frozen=True)
class Station:
    """`positions_m` is (elements, 3), with lengths in wavelengths read at `laid_out_at_hz`."""

    settings: PipelineSettings
    laid_out_at_hz: float
    positions_m: FloatArray
    view: View


def build_station(settings: PipelineSettings, center_hz: float | None) -> Station:
    """Lay the array out. With no frequency yet, take one that will do to check and compile with."""
    center_hz = center_hz or _plausible_center_hz(settings)
    positions_m, doa = settings.array.place_m(center_hz), settings.doa
    centers_wl = build_front(settings.antennas, positions_m, center_hz).all_centers_wl
    view = view_of(centers_wl, doa.elevation, doa.az_range_deg, doa.el_range_deg)
    return Station(settings, center_hz, positions_m, view)


def _plausible_center_hz(settings: PipelineSettings) -> float:
    array, trial_hz = settings.array, 1e9
    width_wl = float(np.ptp(array.place_m(trial_hz), axis=0).max()) / wavelength_m(trial_hz)
    return trial_hz * (array.count - 1) ** 0.5 / 2 / width_wl if width_wl else trial_hz

"""What all of a pipeline's bands share: the array as it stands, and where it looks."""

import logging
from collections.abc import Hashable
from dataclasses import dataclass, field
from weakref import WeakValueDictionary

import numpy as np

from rtbf.array.angles import wrap_deg
from rtbf.array.calibration import Calibration
from rtbf.array.front import Front, build_front
from rtbf.array.geometry import towards, wavelength_m
from rtbf.array.settings import Antennas
from rtbf.array.view import View, view_of
from rtbf.config.units import format_hertz
from rtbf.errors import InputError
from rtbf.ndarrays import FloatArray
from rtbf.settings.pipeline import PipelineSettings

logger = logging.getLogger(__name__)

_TABLE_HOLDS = 0.02  # the share of its frequency by which a table of responses may be off tune


@dataclass(frozen=True, eq=False)
class Site:
    """`positions_m` is (elements, 3), with lengths in wavelengths read at `laid_out_at_hz`."""

    antennas: Antennas
    laid_out_at_hz: float
    positions_m: FloatArray
    view: View
    _fronts: WeakValueDictionary[Hashable, Front] = field(default_factory=WeakValueDictionary)

    def positions_wl(self, frequency_hz: float) -> FloatArray:
        """Return the (elements, 3) positions in wavelengths."""
        return self.positions_m / wavelength_m(frequency_hz)

    def fronts_in_use(self) -> list[Front]:
        """Return the fronts that something still holds, the oldest first."""
        return [front for each in self._fronts.valuerefs() if (front := each())]

    def front(
        self,
        frequency_hz: float,
        dead: tuple[int, ...],
        steering_deg: tuple[float, float] | None,
        calibration: Calibration | None,
        spare: int | None = None,
    ) -> Front:
        """Return its front in some state: the same object, for as long as anything holds that."""
        key = frequency_hz, dead, steering_deg, calibration, spare
        if (front := self._fronts.get(key)) is None:
            antennas = self.antennas.steered(*steering_deg) if steering_deg else self.antennas
            front = build_front(antennas, self.positions_m, frequency_hz, dead, calibration, spare)
            self._fronts[key] = front
        return front


def site_table(settings: PipelineSettings) -> tuple[object, ...]:
    """Return all of the settings that a site depends on."""
    array, doa = settings.array, settings.doa
    return array, array.table, settings.subarrays, doa.elevation, doa.az_range_deg, doa.el_range_deg


def build_site(settings: PipelineSettings, center_hz: float | None) -> Site:
    """Lay the array out. With no frequency yet, take one that will do to check and compile with."""
    center_hz = center_hz or _plausible_center_hz(settings)
    positions_m = settings.array.place_m(center_hz)
    centers_wl = build_front(settings.antennas, positions_m, center_hz).all_centers_wl
    table = settings.array.table
    if table and abs(center_hz / table.frequency_hz - 1) > _TABLE_HOLDS:
        logger.warning(
            "%s was measured at %s, and is used at %s. Measure it there if directions are off.",
            settings.array.responses,
            format_hertz(table.frequency_hz),
            format_hertz(center_hz),
        )
    return Site(settings.antennas, center_hz, positions_m, _view(settings, centers_wl))


def _view(settings: PipelineSettings, centers_wl: FloatArray) -> View:
    """Look where [doa] says, or else as the geometry, the facing and any table allow."""
    array, doa, table = settings.array, settings.doa, settings.array.table
    elevation = True if doa.el_range_deg else doa.elevation
    if table and array.tabulated:
        if elevation and len(table.el_deg) == 1:
            raise InputError(
                f"[doa] asks for elevation, but {array.responses} has only one. "
                "Remove elevation and el_range_deg."
            )
        if elevation is None:
            elevation = len(table.el_deg) > 1 and len(centers_wl) > 2
    view = view_of(centers_wl, elevation, doa.az_range_deg, doa.el_range_deg)
    (left, right), el_range_deg = view.az_range_deg, view.el_range_deg
    normals = array.normals(array.place_m(1e9))
    faces_away = normals is not None and (normals @ towards((left + right) / 2)).max() < 0
    if doa.az_range_deg is None:
        if table and table.all_round:
            left, right = (-180, 180) if array.tabulated or view.all_round else (left, right)
        elif table and (array.tabulated or np.ptp(table.az_deg) <= right - left):
            left = wrap_deg(float(table.az_deg[0]))
            right = left + float(np.ptp(table.az_deg))
        elif faces_away and not view.all_round:
            left, right = right, right + 180
    if table and el_range_deg and doa.el_range_deg is None and len(table.el_deg) > 1:
        low, high = float(table.el_deg[0]), float(table.el_deg[-1])
        is_upwards = not array.tabulated and low < el_range_deg[0] < high
        el_range_deg = (el_range_deg[0] if is_upwards else low, high)
    return View((left, right), el_range_deg)


def _plausible_center_hz(settings: PipelineSettings) -> float:
    array, trial_hz = settings.array, 1e9
    if array.responses and array.table:
        return array.table.frequency_hz
    width_wl = float(np.ptp(array.place_m(trial_hz), axis=0).max()) / wavelength_m(trial_hz)
    return trial_hz * (array.count - 1) ** 0.5 / 2 / width_wl if width_wl else trial_hz

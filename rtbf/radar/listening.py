"""The [radar]'s beam on one front, and the directions of its echoes as a frame gives them."""

import functools
import math
from collections.abc import Callable

import numpy as np

from rtbf.array.angles import wrap_deg
from rtbf.array.front import Front
from rtbf.array.view import View
from rtbf.beam.former import BeamFormer, widening
from rtbf.beam.steering import likeness, spread_of, unit_responses
from rtbf.ndarrays import ComplexArray
from rtbf.radar.echo_angles import Bearing
from rtbf.radar.radar_beam import Aperture, RadarBeam, whitened
from rtbf.stream.frame import Detection, Direction

# Lobes are sought as for a steady source of this SNR in the beam, over so many snapshots.
_LOBE_SNR, _LOBE_SNAPSHOTS = 1.0, 1000.0


class RadarFront:
    """What a radar needs of a front. `former` and `find` are those of the same front.

    `find` returns the sources in the outputs' covariance, given its snapshots.
    """

    def __init__(
        self,
        front: Front,
        view: View,
        former: BeamFormer,
        find: Callable[[ComplexArray, float], list[Detection]],
        *,
        nulls_deg: list[tuple[float, float]],
        adapts: bool,
        null_width_deg: float,
        remove_dc: bool,
    ) -> None:
        self._view, self._former, self._find = view, former, find
        self._nulls_deg, self._adapts, self._null_width_deg = nulls_deg, adapts, null_width_deg
        self._centers_wl = front.array.centers_wl
        self.aperture = Aperture(
            *whitened(front.array, front.matrix, front.noise_shape),
            axes=2 if view.el_range_deg is not None and spread_of(front.array)[0] > 1 else 1,
            phase_error_rad=math.radians(front.phase_error_deg),
            remove_dc=remove_dc,
        )
        self.beam = functools.lru_cache(maxsize=1)(self._beam)
        self._has_lobes: bool | None = None

    def detection(self, bearing: Bearing) -> Detection:
        """Return an echo's direction, doubt and SNR."""
        az_deg, el_deg = self._in_view(*np.degrees(bearing.direction_rad).tolist())
        sigmas_deg = [min(sigma, 180.0) for sigma in np.degrees(bearing.sigmas_rad).tolist()]
        has_elevation = self.aperture.axes == 2
        if self._has_lobes is None:  # the view's edges have lobes if any direction has
            low_deg, high_deg = self._view.az_range_deg
            trials_deg = (low_deg + 1, high_deg - 1, az_deg)
            self._has_lobes = any(self._lobes(each, el_deg) for each in trials_deg)
        return {
            "az_deg": az_deg,
            "el_deg": el_deg if has_elevation else None,
            "sigma_deg": sigmas_deg[0],
            "sigma_el_deg": sigmas_deg[1] if has_elevation else None,
            "snr_db": 10 * math.log10(bearing.snr),
            "also": self._lobes(az_deg, el_deg) if self._has_lobes else [],
        }

    def _beam(self, az_deg: float, el_deg: float) -> RadarBeam:
        aperture = self.aperture
        nulls_deg = np.array(self._nulls_deg).T
        return RadarBeam(
            np.radians([az_deg, el_deg]),
            aperture.to_white @ self._former.quiescent_weights(az_deg, el_deg),
            self._adapts,
            unit_responses(aperture.array, *nulls_deg).T if nulls_deg.size else None,
            self._widened if self._null_width_deg else None,
        )

    def _widened(self, jamming: ComplexArray) -> ComplexArray:
        back = self.aperture.to_white.conj().T
        factors = widening(self._centers_wl, self._null_width_deg)
        forth = np.linalg.pinv(back)
        return np.asarray(forth @ (back @ jamming @ back.conj().T * factors) @ forth.conj().T)

    def _lobes(self, az_deg: float, el_deg: float) -> list[Direction]:
        """Return the other directions in view that have the same response."""
        back = self.aperture.to_white.conj().T
        wave = back @ unit_responses(self.aperture.array, [az_deg], [el_deg])[0]
        covariance = back @ back.conj().T + _LOBE_SNR * np.outer(wave, wave.conj())
        for found in self._find(covariance, _LOBE_SNAPSHOTS)[:1]:
            lobes: list[Direction] = [{"az_deg": found["az_deg"], "el_deg": found["el_deg"]}]
            lobes += found["also"]
            lobes.sort(
                key=lambda lobe: math.hypot(
                    wrap_deg(lobe["az_deg"] - az_deg), (lobe["el_deg"] or 0.0) - el_deg
                )
            )
            return lobes[1:]
        return []

    def _in_view(self, az_deg: float, el_deg: float) -> tuple[float, float]:
        """Bring back a direction that has passed the zenith, or gone behind a flat array."""
        if abs(el_deg := wrap_deg(el_deg)) > 90:
            az_deg, el_deg = az_deg + 180, wrap_deg(180 - el_deg)
        low_deg, high_deg = self._view.az_range_deg
        if (az_deg - low_deg) % 360 > high_deg - low_deg:
            image_deg = 2 * high_deg - az_deg
            waves = unit_responses(self.aperture.array, [az_deg, image_deg], el_deg)
            az_deg = image_deg if likeness(*waves) > 1 - 1e-9 else az_deg
        return wrap_deg(az_deg), el_deg

"""From the receivers' channels to the outputs that directions and beams are formed on."""

import math
from dataclasses import dataclass, field
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from rtbf.array.calibration import Calibration
from rtbf.array.manifold import Manifold
from rtbf.array.settings import Antennas
from rtbf.ndarrays import ComplexArray, FloatArray, IntArray


@dataclass(frozen=True, eq=False)
class Front:
    """The working channels, calibrated and combined into any digital subarrays, at one frequency.

    `matrix` is (outputs, channels), or None where the outputs are the channels.
    `noise_shape` is the outputs' noise covariance up to a scale, or None where it is white.
    `kept` numbers the outputs among those that there are when every channel works, whose phase
    centres are `all_centers_wl`. `phase_error_deg` is the rms error to allow for: the array's
    own, together with the calibration's residual. It is `degraded` where channels have failed.
    `made` holds what has been built for it, by its maker.
    """

    array: Manifold
    matrix: ComplexArray | None
    noise_shape: ComplexArray | None
    kept: IntArray
    all_centers_wl: FloatArray
    phase_error_deg: float
    frequency_hz: float
    degraded: bool
    calibration: Calibration | None
    made: WeakKeyDictionary[Any, Any] = field(default_factory=WeakKeyDictionary)

    def covariance(self, of_channels: ComplexArray) -> ComplexArray:
        """Return the outputs' covariance."""
        if self.matrix is None:
            return of_channels
        return self.matrix @ of_channels @ self.matrix.conj().T

    def channel_weights(self, weights: ComplexArray) -> ComplexArray:
        """Return the (channels,) weights that give the same beam as these on the outputs."""
        return weights if self.matrix is None else self.matrix.conj().T @ weights


def build_front(
    antennas: Antennas,
    positions_m: FloatArray,
    frequency_hz: float,
    dead: tuple[int, ...] = (),
    calibration: Calibration | None = None,
    spare: int | None = None,
) -> Front:
    """Return the front for samples whose delays are right.

    It leaves out the `dead` channels, and a `spare` one that is no part of the array.
    """
    degraded, dead = bool(dead), dead if spare is None else (*dead, spare)
    receivers = antennas.manifold(positions_m, frequency_hz)
    digital = antennas.subarrays is not None and not antennas.analog
    if digital:
        whole = antennas.combiner(receivers)
        all_centers_wl = receivers.then(whole).centers_wl
    else:
        whole = np.eye(receivers.channels, dtype=np.complex128)
        all_centers_wl = receivers.centers_wl
    whole[:, list(dead)] = 0
    kept = np.flatnonzero(whole.any(axis=1))
    matrix = whole[kept]
    # This takes independent noises of one power to the noise in the outputs.
    from_noise = receivers.mix[kept] if antennas.analog else matrix
    phase_error_deg = antennas.array.phase_error_deg

    if calibration is not None:
        phase_error_deg = math.hypot(phase_error_deg, calibration.residual_deg)
        receivers, matrix = _calibrated(receivers, matrix, calibration, bool(dead))
        if not antennas.analog:
            from_noise = matrix * np.sqrt(calibration.noise)
        matrix = matrix / calibration.gains

    array = receivers.then(whole[kept]) if digital else receivers.only(kept)
    rest = kept, all_centers_wl, phase_error_deg, frequency_hz, degraded, calibration
    if calibration is None and antennas.subarrays is None:
        return Front(array, matrix if dead else None, None, *rest)
    noise_shape = from_noise @ from_noise.conj().T
    is_white = np.allclose(noise_shape, np.eye(len(kept)))
    return Front(array, matrix, None if is_white else noise_shape, *rest)


def _calibrated(
    receivers: Manifold, matrix: ComplexArray, calibration: Calibration, degraded: bool
) -> tuple[Manifold, ComplexArray]:
    """Put the response into the array, and take the coupling out by the (outputs, channels) matrix.

    That leaves tapers and subarrays true elements to work on. But it needs every channel, so with
    one dead (`degraded`) the coupling stays, as a part of the array.
    """
    receivers = calibration.patterned(receivers)
    if calibration.coupling is None:
        return receivers, matrix
    if degraded:
        return receivers.then(calibration.coupling), matrix
    return receivers, matrix @ np.linalg.inv(calibration.coupling)

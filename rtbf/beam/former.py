"""One beam, frame after frame: a covariance in; weights, power and monopulse angles out."""

import math
from dataclasses import dataclass

import numpy as np

from rtbf.array.angles import wrap_deg
from rtbf.array.manifold import Manifold
from rtbf.beam.gsc import gsc_weights
from rtbf.beam.monopulse import (
    Reading,
    corrected_direction,
    difference_beams,
    is_leakage,
    plain_direction,
    read,
)
from rtbf.beam.monopulse import warm_up as warm_up_monopulse
from rtbf.beam.plane_waves import PlaneWaves
from rtbf.beam.protection import Aim, Protection
from rtbf.beam.quiescent import BeamDesign, Directions, Look, WeightsAt, WhiteChannels
from rtbf.beam.scene import Scene
from rtbf.beam.small import solved
from rtbf.beam.steering import spread_of
from rtbf.errors import InputError
from rtbf.ndarrays import ComplexArray, FloatArray

_SILENT = 1e-290
# The pattern constraint gives way when it costs more SINR than this, beyond the taper's own loss.
_PATTERN_PRICE = 1.5


@dataclass(frozen=True)
class BeamSolution:
    """A beam in one frame.

    `weights` is (channels,), for y = wᴴx. A unit plane wave from the look direction gives y = 1
    before the beam adapts, and adapting leaves the wanted signal's gain as it was.
    `power` is wᴴRw. A ratio is Re(Δ/Σ), positive towards greater azimuth or elevation. The angles
    are None when the beam holds nothing to measure, and `monopulse_snr` is their source's.
    """

    weights: ComplexArray
    power: float
    monopulse_ratio: float | None = None
    monopulse_az_deg: float | None = None
    monopulse_el_ratio: float | None = None
    monopulse_el_deg: float | None = None
    monopulse_snr: float = 0.0


# The ratios, and the (az, el) that they give.
_Monopulse = tuple[Reading | None, FloatArray | None]


class BeamFormer:
    """Forms one beam on an array's channels.

    `noise_shape` is the channels' noise covariance at any scale, or None for white. `taper` and
    `difference` are (channels,) weights for boresight: real amplitudes, or a design's complex
    weights. `weights_at` stands in for a taper that steering cannot move. `nulls_deg` are fixed
    (az, el) nulls. `adapt` cancels interference, with nulls at least `null_width_deg` wide.
    `elevation` asks for monopulse in both axes. Where the array has two polarisations, the nulls
    and the gain in the look direction are held in both. `moving_nulls_deg` may be set to more.
    """

    def __init__(
        self,
        array: Manifold,
        *,
        noise_shape: ComplexArray | None = None,
        taper: ComplexArray | FloatArray | None = None,
        weights_at: WeightsAt | None = None,
        difference: ComplexArray | None = None,
        nulls_deg: Directions = (),
        adapt: bool = False,
        monopulse: bool = False,
        elevation: bool = False,
        null_width_deg: float = 0.0,
        pattern_constraint: bool = True,
        unit_gain: bool = True,
    ) -> None:
        if not 0 <= null_width_deg <= 90:
            raise InputError(
                f"null_width_deg = {null_width_deg:g} is outside 0 to 90. "
                "Give the angle through which an interferer moves in a frame or two."
            )
        if taper is not None and np.array_equal(taper, np.ones(array.channels)):
            taper = None
        self.white = white = WhiteChannels(array, noise_shape)
        self._design = BeamDesign(
            array, white, taper, weights_at, difference, nulls_deg, pattern_constraint, unit_gain
        )
        self.waves, self.adapts = PlaneWaves(white, elevation), adapt
        self.monopulse = monopulse
        self._axes = 2 if elevation and spread_of(array)[0] > 1 else 1
        self._widening = widening(array.centers_wl, null_width_deg) if null_width_deg else None
        self._identity = np.eye(white.array.channels if adapt else 0, dtype=np.complex128)
        self._look: Look | None = None
        self.moving_nulls_deg: Directions = ()

    def warm_up(self) -> None:
        """Compile all that `form` needs."""
        self.waves.warm_up()
        solved(np.ones((1, 1), np.complex128), np.ones(1, np.complex128))
        if self.monopulse:
            warm_up_monopulse()

    def form(
        self,
        covariance: ComplexArray,
        snapshots: float,
        az_deg: float,
        el_deg: float = 0.0,
        sources_deg: Directions = (),
        aim: Aim | None = None,
    ) -> BeamSolution:
        """Steer to (az, el), given the (channels, channels) mean of so many independent snapshots.

        `aim` is what has been learned of the signal and the interference. Without it they are
        worked out from this frame alone, with `sources_deg` as hints.
        """
        look = self.look_at(az_deg, el_deg)
        weights, reading, direction_rad = look.original_weights, None, None
        if self.adapts:
            if aim is None:
                hints_deg = [(az_deg, el_deg), *sources_deg]
                training = Scene(self.waves).update(covariance, snapshots, 0.0, None, hints_deg)
                aim = training and Protection().aim(training, look)
            if aim is not None:
                adapted, (reading, direction_rad) = self._adapt(look, aim)
                weights = self.white.original_weights(adapted)
        elif self.monopulse:
            white = self.white.covariance(np.asarray(covariance, np.complex128))
            if (scale := white.trace().real) > _SILENT:
                white = np.multiply(white, 1 / scale, order="C")
                reading, direction_rad = self._plain_monopulse(look, white, max(snapshots, 1.0))
        power = power_of(weights, covariance)
        if reading is None:
            return BeamSolution(weights, power)
        az_ratio, el_ratio = [*map(float, reading.ratios), None][:2]
        found_az_deg, found_el_deg = _folded_deg(direction_rad)
        found_el_deg = None if el_ratio is None else found_el_deg
        return BeamSolution(
            weights, power, az_ratio, found_az_deg, el_ratio, found_el_deg, reading.snr
        )

    def quiescent_weights(self, az_deg: float, el_deg: float = 0.0) -> ComplexArray:
        """Return the (channels,) weights of the beam before it adapts."""
        return self.look_at(az_deg, el_deg).original_weights

    def look_at(self, az_deg: float, el_deg: float) -> Look:
        """Return the beam at a direction, before it adapts."""
        look, nulls_deg = self._look, self.moving_nulls_deg
        if look is None or (look.direction_deg, look.nulls_deg) != ((az_deg, el_deg), nulls_deg):
            self._look = look = Look(self._design, az_deg, el_deg, self._axes, nulls_deg)
        return look

    def _adapt(self, look: Look, aim: Aim) -> tuple[ComplexArray, _Monopulse]:
        training = aim.training
        interference = training.background(aim.source)
        trained = background = interference + self._identity
        if self._widening is not None:
            widened = self.white.original_covariance(interference) * self._widening
            trained = self.white.covariance(widened) + self._identity
        weights = _cancel(look, trained, aim.response and aim.response.vector)
        if not self.monopulse or len(look.monopulse_beams) < 2 or aim.is_silent:
            return weights, (None, None)
        on_look = _cancel(look, trained, None) if aim.response else weights
        covariance = np.multiply(
            training.covariance, 1 / training.covariance.trace().real, order="C"
        )
        start_rad = look.direction_rad if aim.direction_rad is None else aim.direction_rad
        return weights, self._corrected_monopulse(
            look, on_look, covariance, training.snapshots, background, start_rad
        )

    def _corrected_monopulse(
        self,
        look: Look,
        weights: ComplexArray,
        covariance: ComplexArray,
        snapshots: float,
        background: ComplexArray,
        start_rad: FloatArray,
    ) -> _Monopulse:
        inverse = solved(background, self._identity)
        if look.nulls.size:
            held = inverse @ look.nulls
            inverse -= held @ np.linalg.solve(look.nulls.conj().T @ held, held.conj().T)
        beams = difference_beams(weights, look.monopulse_beams[1:].dot(inverse.T), look.response)
        reading = read(beams, covariance, snapshots, background) if len(beams) > 1 else None
        if reading is None:
            return None, None
        return reading, corrected_direction(
            self.white.array, covariance, snapshots, background, inverse, start_rad, len(beams) - 1
        )

    def _plain_monopulse(
        self, look: Look, covariance: ComplexArray, snapshots: float
    ) -> _Monopulse:
        beams = look.monopulse_beams
        reading = read(beams, covariance, snapshots) if len(beams) > 1 else None
        if reading is None:
            return None, None
        if reading.has_source:
            found = plain_direction(self.white.array, beams, reading.ratios, look.direction_rad)
            if found and not is_leakage(beams[0], covariance, reading.noise, found[1]):
                return reading, found[0]
        return reading, None


def power_of(weights: ComplexArray, covariance: ComplexArray) -> float:
    """Return wᴴRw, which rounding cannot make negative."""
    return max(float(np.vdot(weights, covariance.dot(weights)).real), 0.0)


def widening(centers_wl: FloatArray, width_deg: float) -> FloatArray:
    """Return the (channels, channels) factors that smear each source in a covariance over an angle.

    This is the taper of Mailloux (1995) and Zatman (1995), by distance so as to suit any geometry.
    """
    distances_wl = np.linalg.norm(centers_wl[:, None] - centers_wl, axis=2)
    return np.sinc(distances_wl * math.radians(width_deg))


def _cancel(look: Look, background: ComplexArray, response: ComplexArray | None) -> ComplexArray:
    """Return the canceller's weights, under the pattern constraint unless a jammer defeats it."""
    blocking, pattern_blocking = look.blockings(response)
    free = gsc_weights(background, look.weights, blocking)
    if pattern_blocking is blocking:
        return free
    shaped = gsc_weights(background, look.weights, pattern_blocking)
    free_power, shaped_power = (np.vdot(w, background.dot(w)).real for w in (free, shaped))
    return shaped if shaped_power <= _PATTERN_PRICE * look.taper_loss * free_power else free


def _folded_deg(direction_rad: FloatArray | None) -> tuple[float | None, float | None]:
    """Return (az, el), with a direction past the zenith folded back."""
    if direction_rad is None:
        return None, None
    az_deg, el_deg = math.degrees(direction_rad[0]), wrap_deg(math.degrees(direction_rad[1]))
    if abs(el_deg) > 90:
        az_deg, el_deg = az_deg + 180, wrap_deg(180 - el_deg)
    return wrap_deg(az_deg), el_deg

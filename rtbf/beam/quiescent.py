"""A beam before it adapts: its taper steered to a direction, with its fixed nulls."""

import functools
import math
from collections.abc import Callable, Sequence

import numpy as np

from rtbf.array.manifold import Manifold, manifold
from rtbf.array.subarrays import whitener
from rtbf.beam.gsc import blocking_matrix, quiescent_weights, span_of, with_pattern_constraint
from rtbf.beam.monopulse import difference_beams
from rtbf.beam.steering import energy, response_at, unit_responses
from rtbf.beam.thresholds import DEAF_SHARE
from rtbf.errors import InputError
from rtbf.ndarrays import ComplexArray, FloatArray

# A fixed null gives way when holding it would leave less than this of the beam's SNR.
_LEAST_EFFICIENCY = 0.01

# Gives the (channels,) weights, at any scale, for a beam at (az, el).
WeightsAt = Callable[[float, float], ComplexArray]
Directions = Sequence[tuple[float, float]]  # (az, el), in degrees


class WhiteChannels:
    """The change to channels whose noise is white, in which all of a beam's work is done."""

    def __init__(self, array: Manifold, noise_shape: ComplexArray | None) -> None:
        self.array = array
        self.forward = self._backward = None
        if noise_shape is not None:
            noise_shape = noise_shape / np.trace(noise_shape).real * len(noise_shape)
            self.forward = whitener(noise_shape)
            self._backward = noise_shape @ self.forward.conj().T
            self.array = array.then(self.forward)

    def covariance(self, original: ComplexArray) -> ComplexArray:
        """Return the original channels' covariance as the white ones have it."""
        if self.forward is None:
            return original
        return self.forward @ original @ self.forward.conj().T

    def original_covariance(self, white: ComplexArray) -> ComplexArray:
        """Undo `covariance`."""
        if self._backward is None:
            return white
        return self._backward @ white @ self._backward.conj().T

    def weights(self, original: ComplexArray) -> ComplexArray:
        """Return the weights, (..., white channels), that form the same beams."""
        return original if self._backward is None else original @ self._backward.conj()

    def original_weights(self, white: ComplexArray) -> ComplexArray:
        """Undo `weights`."""
        return white if self.forward is None else white @ self.forward.conj()


class BeamDesign:
    """What is fixed about a beam, wherever it looks."""

    def __init__(
        self,
        array: Manifold,
        white: WhiteChannels,
        taper: ComplexArray | FloatArray | None,
        weights_at: WeightsAt | None,
        difference: ComplexArray | None,
        nulls_deg: Directions,
        pattern_constraint: bool,
        unit_gain: bool,
    ) -> None:
        self.array, self.white = array, white
        self.pattern_constraint, self.unit_gain = pattern_constraint, unit_gain
        self.taper = None if taper is None else _unsteered(array, taper, "sum")
        self.weights_at, self.is_shaped = weights_at, not (taper is None and weights_at is None)
        self.difference = (
            None if difference is None else _unsteered(array, difference, "difference")
        )
        self.cross = white.array.cross
        self.least_energy = DEAF_SHARE * _best_energy(array)
        self.nulls = self.null_responses(nulls_deg)
        channels, count = white.array.channels, len(nulls_deg)
        if count > (most := (channels - 1) // (1 if self.cross is None else 2)):
            both = " in both polarisations" * (self.cross is not None)
            raise InputError(
                f"A beam asks for {count} fixed nulls, but {channels} independent channels "
                f"can hold at most {most}{both}. Remove {count - most} from nulls_az_deg."
            )

    def null_responses(self, nulls_deg: Directions) -> ComplexArray:
        """Return the unit-norm responses as columns, in each polarisation that the array has."""
        heard = [self.white.array] if self.cross is None else [self.white.array, self.cross]
        directions_deg = np.reshape(nulls_deg, (-1, 2)).T
        return np.vstack([unit_responses(each, *directions_deg) for each in heard]).T


class Look:
    """A beam at one direction, on white channels. Each part is worked out when first needed.

    `nulls_deg` are nulls besides the design's, held as far as the channels allow.
    """

    def __init__(
        self,
        design: BeamDesign,
        az_deg: float,
        el_deg: float,
        axes: int,
        nulls_deg: Directions = (),
    ) -> None:
        self.design, self.axes, self.nulls_deg = design, axes, nulls_deg
        self.direction_deg = (az_deg, el_deg)
        self.direction_rad = np.radians(self.direction_deg, dtype=float)
        self.steering = design.white.array.steering(az_deg, el_deg)
        heard = energy(self.steering)
        self.is_deaf = heard < design.least_energy
        if self.is_deaf:  # unit gain would need weights without bound
            shape = self.steering if heard > 1e-18 else np.ones_like(self.steering)
            self.steering = shape * math.sqrt(design.least_energy / energy(shape))
        nulls = design.nulls
        if nulls_deg:
            nulls = np.column_stack([nulls, design.null_responses(nulls_deg)])[:, : len(nulls) - 1]
        self.nulls = _nulls_that_can_be_held(nulls, self.steering)
        self.constraints = np.column_stack(
            [self.steering / math.sqrt(energy(self.steering)), self.nulls]
        )
        self._cross = self._cross_to_hold()
        self.constraints = np.column_stack([self.constraints, self._cross])
        self._blockings: dict[bytes, tuple[ComplexArray, ComplexArray]] = {}
        self.weights = self._quiescent()
        self.original_weights = design.white.original_weights(self.weights)
        self.original_weights.flags.writeable = False

    @functools.cached_property
    def response(self) -> ComplexArray:
        """The unit-norm response and its slopes, (1 + axes, channels)."""
        return response_at(self.design.white.array, self.direction_rad, self.axes)

    def blockings(self, response: ComplexArray | None = None) -> tuple[ComplexArray, ComplexArray]:
        """Return the weights that leave the fixed nulls and a unit-norm response as they are.

        The default response is the look direction's. The second set also keeps Shore's pattern
        constraint, and is the first itself where that adds nothing.
        """
        key = b"" if response is None else response.tobytes()
        if key not in self._blockings:
            constraints = self.constraints.copy()
            if response is not None:
                constraints[:, 0] = response
            free = shaped = blocking_matrix(constraints)
            if self.design.is_shaped and self.design.pattern_constraint:
                extended = with_pattern_constraint(constraints, self.weights)
                shaped = free if extended is constraints else blocking_matrix(extended)
            kept = {name: each for name, each in self._blockings.items() if not name}
            self._blockings = kept | {key: (free, shaped)}
        return self._blockings[key]

    @functools.cached_property
    def taper_loss(self) -> float:
        """The noise that the beam passes, over the least that its constraints allow."""
        if not self.design.is_shaped:
            return 1.0
        return energy(self.weights) / energy(self.weights.conj() @ span_of(self.constraints))

    @functools.cached_property
    def monopulse_beams(self) -> ComplexArray:
        """The sum beam, then a difference beam for each axis that can be measured here."""
        design, differences = self.design, self.response[1:].copy()
        if not energy(self.response[0]):
            return self.weights[None]
        if design.taper is not None:
            slopes = response_at(design.array, self.direction_rad, self.axes)[1:]
            differences = design.white.weights(np.abs(design.taper) * slopes)
        if design.difference is not None:
            steering = design.array.steering(*self.direction_deg)
            differences[0] = design.white.weights(design.difference * steering)
        free = differences - differences @ self.nulls.conj() @ self.nulls.T
        return difference_beams(self.weights, free, self.response)

    def _cross_to_hold(self) -> ComplexArray:
        """Return the other polarisation's unit response as a column, or as none.

        It is let go where the other constraints all but fix its gain, or it would leave no freedom.
        """
        if self.design.cross is not None:
            cross = unit_responses(self.design.cross, *np.reshape(self.direction_deg, (2, 1))).T
            basis = span_of(self.constraints)
            free = energy(cross) - energy(basis.conj().T @ cross)
            if free > _LEAST_EFFICIENCY and basis.shape[1] + 1 < len(basis):
                return cross
        return self.constraints[:, :0]

    def _shaped(self) -> ComplexArray:
        design = self.design
        if design.weights_at is not None:
            weights = design.weights_at(*self.direction_deg)
        elif design.taper is not None:
            weights = design.taper * design.array.steering(*self.direction_deg)
        else:
            return self.steering
        weights = design.white.weights(weights)
        return weights if energy(weights) else self.steering

    def _quiescent(self) -> ComplexArray:
        design, weights = self.design, self._shaped()
        if not design.unit_gain:  # it gets a matched beam's noise gain instead
            weights = weights / math.sqrt(energy(weights) * energy(self.steering))
            return weights - self.nulls @ (self.nulls.conj().T @ weights)
        # A shaped beam may have little gain on its axis: the constraint then supplies the rest.
        gain = np.vdot(self.steering, weights)
        least = 1e-3 * math.sqrt(energy(weights) * energy(self.steering))
        weights = weights / (gain if abs(gain) > least else least)
        if abs(gain) > least and not self.nulls.size:
            return weights
        held = self._cross.conj().T @ weights
        gains = np.r_[1 / math.sqrt(energy(self.steering)), np.zeros(self.nulls.shape[1]), held]
        return quiescent_weights(weights, self.constraints, gains)


def _best_energy(array: Manifold) -> float:
    """Return about the most that the channels can hear of a unit plane wave, all together."""
    gain = float((np.abs(array.pattern[:1]) ** 2).mean(axis=3).max()) if len(array.pattern) else 1.0
    if not len(array.mix):
        return gain * array.channels
    return gain * float((np.abs(array.mix).sum(axis=1) ** 2).sum())


def _unsteered(array: Manifold, weights: ComplexArray | FloatArray, name: str) -> ComplexArray:
    """Return boresight weights without the phases that point them there. Real ones have none."""
    values = np.asarray(weights, np.complex128)
    if values.shape != (array.channels,):
        raise InputError(
            f"A beam has {values.size} {name} weights, but the array has {array.channels} "
            "channels. Design the weights for this array."
        )
    if not np.isfinite(values).all() or not values.any():
        raise InputError(
            f"A beam's {name} weights are all zero, or not all numbers. Design them again."
        )
    values = values / np.abs(values).max()
    return values * manifold(array.centers_wl).steering(0.0).conj() if values.imag.any() else values


def _nulls_that_can_be_held(nulls: ComplexArray, steering: ComplexArray) -> ComplexArray:
    """Return an orthonormal basis of the unit-norm nulls, less those that the beam is on."""
    while nulls.size:
        basis = span_of(nulls)
        if energy(steering.conj() @ basis) <= (1 - _LEAST_EFFICIENCY) * energy(steering):
            return basis
        nulls = np.delete(nulls, np.abs(steering.conj() @ nulls).argmax(), axis=1)
    return nulls

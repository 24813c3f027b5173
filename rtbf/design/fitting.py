"""A design file's weights, fitted to a pipeline's channels."""

import functools
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rtbf.array.manifold import Manifold, manifold
from rtbf.array.settings import Antennas, ArraySettings
from rtbf.design.result import plain
from rtbf.design.stored import DesignFile, read_design
from rtbf.errors import InputError
from rtbf.limits import MAX_BEAMS
from rtbf.ndarrays import ComplexArray, FloatArray

# Subarrays realise weights if they come this close to them: an error at -60 dB.
_REALISED = 1e-3


class Shapes(NamedTuple):
    """Boresight weights on a front's outputs, all of them working."""

    sum: ComplexArray | FloatArray | None
    difference: ComplexArray | None = None


class DesignedWeights:
    """A design, from its file or its specification. It is fitted once, so that it warns once."""

    def __init__(self, source: Path | dict[str, Any]) -> None:
        self.file = read_design(source) if isinstance(source, Path) else _designed(_Spec(source))
        self._shapes: Shapes | None = None

    def shapes(self, antennas: Antennas, positions_m: FloatArray, frequency_hz: float) -> Shapes:
        """Return the weights for the elements, or for their subarrays if there are any."""
        if self._shapes is None:
            elements = manifold(antennas.elements(positions_m, frequency_hz).positions_wl)
            self._shapes = self._fit(antennas, elements)
        return self._shapes

    def unsteered(
        self, array: ArraySettings, channels: int, look_deg: tuple[float, float] | None
    ) -> ComplexArray:
        """Return the weights as they stand, for an array on which they cannot be steered.

        `look_deg` is where the beam points, or None if it moves.
        """
        file = self.file
        if not array.tabulated or array.reflector not in (None, file.reflector):
            raise InputError(
                f"{file.path} was designed for another antenna than this [array]. "
                "Name the same file as [array] design, or design it again."
            )
        if file.sum is None or len(file.sum) != channels:
            raise InputError(
                f'{file.path} needs "sum" weights for {channels} channels. Design it again.'
            )
        if look_deg is None:
            raise InputError(
                f"{file.path} has weights for one direction, which cannot follow a track. "
                "Remove follow or weights."
            )
        designed_deg = file.factors.get("az_deg"), file.factors.get("el_deg")
        if file.reflector and look_deg != designed_deg:
            raise InputError(
                "{} has weights for az_deg = {} and el_deg = {}. ".format(file.path, *designed_deg)
                + "Point the beam there, or use taper_power."
            )
        return file.sum

    def combiners(self) -> ComplexArray:
        """Return an `overlap` design's sum and difference factors, (2, subarrays)."""
        file = self.file
        try:
            common, *factors = (
                np.array(file.factors[name], float) @ [1, 1j]
                for name in ("common", "sum", "difference")
            )
            products = np.array([np.convolve(common, factor) for factor in factors])
            weights = np.array([file.sum, file.difference], np.complex128)
            if np.linalg.norm(products - weights) <= _REALISED * np.linalg.norm(weights):
                return np.array(factors)
        except (KeyError, TypeError, ValueError, OverflowError):
            pass
        raise InputError(
            f'{file.path} has no common factor for monopulse = "rooting". '
            'Design it with method = "overlap", or use monopulse = true.'
        )

    def _fit(self, antennas: Antennas, elements: Manifold) -> Shapes:
        file = self.file
        if antennas.subarrays is None:
            file.check_fits(elements.centers_wl)
            return Shapes(file.sum, file.difference)
        subarrays = elements.then(antennas.steered(0.0, 0.0).combiner(elements))
        counts = {len(weights) for weights in (file.sum, file.difference) if weights is not None}
        if counts == {subarrays.channels} != {elements.channels}:
            file.check_fits(subarrays.centers_wl)
            return Shapes(file.sum, file.difference)
        file.check_fits(elements.centers_wl)
        return Shapes(self._realise(file.sum, subarrays), self._realise(file.difference, subarrays))

    def _realise(self, weights: ComplexArray | None, subarrays: Manifold) -> ComplexArray | None:
        """Return the shape on the subarrays that gives whole-array weights at boresight."""
        if weights is None:
            return None
        spread = subarrays.mix.conj().T
        on_subarrays = np.linalg.lstsq(spread, weights)[0]
        miss = np.linalg.norm(spread @ on_subarrays - weights) / np.linalg.norm(weights)
        if miss > _REALISED:
            raise InputError(
                f"{self.file.path} has weights for every element, which these [subarrays] cannot "
                f"form: the nearest are {miss:.1%} off. Remove [subarrays], or design weights for "
                f"the {subarrays.channels} subarrays' centres."
            )
        # A former multiplies a shape by each channel's response, less its centre's phase.
        response = subarrays.steering(0.0) / manifold(subarrays.centers_wl).steering(0.0)
        return on_subarrays / response


class _Spec(dict[str, Any]):
    def __hash__(self) -> int:  # type: ignore[override]
        return hash(repr(self))


@functools.lru_cache(maxsize=MAX_BEAMS)  # so that a change to any other key designs nothing
def _designed(spec: _Spec) -> DesignFile:
    from rtbf.design.methods import run_design

    design = run_design(spec, "weights")
    if design.unmet:
        raise InputError(f"weights cannot meet their specification. {' '.join(design.unmet)}")
    beams, factors, array = design.beams, plain(design.factors), plain(design.array)
    return DesignFile(Path("its design"), beams.get("sum"), beams.get("difference"), factors, array)

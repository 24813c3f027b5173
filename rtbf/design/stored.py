"""Design files, as a pipeline reads them."""

import logging
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from rtbf.array.reflector import Reflector
from rtbf.array.settings import ArraySettings, SubarraySettings
from rtbf.config.resources import read_once
from rtbf.config.tables import check_table
from rtbf.config.text import read_stored
from rtbf.design.result import VERSION, place_wl
from rtbf.errors import InputError
from rtbf.ndarrays import ComplexArray, FloatArray

logger = logging.getLogger(__name__)

_SAME_PLACE = 0.02  # of the distance from the array's centre to its furthest element
_REMAKE = "Make one with: rtbf design SPEC.toml -o FILE"


@dataclass(frozen=True, eq=False)
class DesignFile:
    """A design's (channels,) weights, its factors, and its [array] and [subarrays] tables."""

    path: Path
    sum: ComplexArray | None
    difference: ComplexArray | None
    factors: dict[str, Any]
    array: dict[str, Any] | None
    subarrays: dict[str, Any] | None = None

    @property
    def reflector(self) -> Reflector | None:
        """The dish, if the weights are for its feed."""
        if (dish := self.factors.get("reflector")) is None:
            return None
        return check_table(Reflector, dish, str(self.path), self.path.parent, "reflector")

    def check_fits(self, centers_wl: FloatArray) -> None:
        """Refuse weights that are not for (channels, 3) positions; warn if those lie elsewhere."""
        weights = self.sum if self.sum is not None else self.difference
        if weights is None:
            raise InputError(f"{self.path} holds no weights. Use it as [array] design.")
        if len(weights) != len(centers_wl):
            raise InputError(
                f"{self.path} has weights for {len(weights)} elements, but the pipeline has "
                f"{len(centers_wl)} channels. Design it again for {len(centers_wl)}."
            )
        if self.array is None:
            return
        designed, actual = (at - at.mean(axis=0) for at in (place_wl(self.array), centers_wl))
        size, actual_size = (np.linalg.norm(at, axis=1).max() for at in (designed, actual))
        if np.abs(designed - actual).max() <= _SAME_PLACE * size:
            return
        if np.abs(designed * actual_size - actual * size).max() < _SAME_PLACE * size * actual_size:
            logger.warning(
                "%s: the pipeline's spacing, in wavelengths, is %.3g times the design's, so its "
                "lobes and nulls lie at other angles. Design it again for this spacing.",
                self.path,
                actual_size / size,
            )
        else:
            logger.warning(
                "%s was designed for another layout or channel order than the pipeline's, so the "
                "beam will not have its pattern. Design it again for this array.",
                self.path,
            )


def read_design(path: Path) -> DesignFile:
    """Return what `rtbf design` wrote, with a warning if it missed its specification."""
    return read_once("design", lambda: _read_design(path), path)


def _read_design(path: Path) -> DesignFile:
    content = read_stored(path, "design", VERSION, _REMAKE)
    beams = [_weights(content.get(name), name, path) for name in ("sum", "difference")]
    counts = {len(weights) for weights in beams if weights is not None}
    array, factors = content.get("array"), content.get("factors")
    if array is not None:
        counts.add(check_table(ArraySettings, array, str(path), path.parent, "array").count)
        if any(key.endswith("_m") for key in array):
            raise InputError(f'{path}: "array" has lengths in metres. Give them as *_wl.')
    if (subarrays := content.get("subarrays")) is not None:
        check_table(SubarraySettings, subarrays, str(path), path.parent, "subarrays")
    if not counts:
        raise InputError(f"{path} has neither weights nor an array. {_REMAKE}")
    if len(counts) > 1:
        raise InputError(f"{path}: its weights and its array differ in length. {_REMAKE}")
    if content.get("met") is False:
        unmet = content.get("unmet")
        reasons = " ".join(map(str, unmet)) if isinstance(unmet, list) else ""
        logger.warning("%s did not meet its specification. %s", path, reasons)
    factors = factors if isinstance(factors, dict) else {}
    return DesignFile(path, beams[0], beams[1], factors, array, subarrays)


def _weights(pairs: Any, name: str, path: Path) -> ComplexArray | None:
    if pairs is None:
        return None
    try:
        parts = np.array(pairs, float)
    except (TypeError, ValueError, OverflowError):
        parts = np.empty(0)
    if parts.shape[1:] != (2,) or not np.isfinite(parts).all() or not parts.any():
        raise InputError(
            f'{path}: "{name}" should be [re, im] pairs of numbers, not all zero. {_REMAKE}'
        )
    return parts[:, 0] + 1j * parts[:, 1]

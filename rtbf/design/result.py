"""What every design method returns, and its form as JSON."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rtbf.array.geometry import SPEED_OF_LIGHT_M_S
from rtbf.array.settings import ArraySettings
from rtbf.ndarrays import ComplexArray, FloatArray

VERSION = 1
LEVEL_TOLERANCE_DB = 0.05  # a level this near to what was asked is met

# A long search calls this with the share of its work that is done, from 0 to 1.
Progress = Callable[[float], None]


@dataclass(frozen=True)
class Cut:
    """One panel of the plot: patterns in dB against `x`, and what the specification asked.

    The first of `curves_db` is the design, and the others are for comparison. `mask_db` is the
    ceiling at each `x`, NaN where there is none. `band_db` is the lower and upper edge of an error
    band. `marks` are prescribed (x, level) points, and `nulls` the x of prescribed nulls.
    """

    title: str
    x: FloatArray
    curves_db: Mapping[str, FloatArray]
    mask_db: FloatArray | None = None
    band_db: tuple[FloatArray, FloatArray] | None = None
    marks: Sequence[tuple[float, float]] = ()
    nulls: Sequence[float] = ()
    x_label: str = "azimuth, degrees"


@dataclass(frozen=True)
class PatternMap:
    """A pattern in dB over direction cosines, (len(v), len(u)), NaN where it is not visible."""

    u: FloatArray
    v: FloatArray
    level_db: FloatArray


@dataclass(frozen=True)
class Design:
    """A method's result. `sum` and `difference` are (channels,) weights w, used as y = wᴴx.

    `array` is a pipeline's [array] table, in wavelengths. `factors` and `achieved` hold numbers,
    text, arrays, lists and maps. Each of `unmet` is a sentence about a requirement that was missed.

    Unless `array_factor` is false, `methods.run_design` measures the weights as those of isotropic
    elements that look towards `look_deg`, with nulls at `nulls_deg`, all (az, el). It adds the
    figures as achieved["sum"] and achieved["difference"], where the method's own prevail, and
    makes `cuts` and `pattern_map` if there are none. `groups` colour the layout in the plot.
    """

    array: Mapping[str, Any] | None = None
    sum: ComplexArray | None = None
    difference: ComplexArray | None = None
    factors: Mapping[str, Any] = field(default_factory=dict)
    achieved: Mapping[str, Any] = field(default_factory=dict)
    unmet: Sequence[str] = ()
    look_deg: tuple[float, float] = (0.0, 0.0)
    nulls_deg: Sequence[tuple[float, float]] = ()
    array_factor: bool = True
    cuts: Sequence[Cut] = ()
    pattern_map: PatternMap | None = None
    groups: Sequence[Sequence[int]] = ()
    spec: Mapping[str, Any] = field(default_factory=dict)

    @property
    def beams(self) -> dict[str, ComplexArray]:
        """The weights that there are, by name."""
        both = {"sum": self.sum, "difference": self.difference}
        return {name: np.asarray(w, np.complex128) for name, w in both.items() if w is not None}

    @property
    def positions_wl(self) -> FloatArray | None:
        """The elements' (channels, 3) positions."""
        return None if self.array is None else place_wl(self.array)

    def as_json(self) -> dict[str, Any]:
        """Return the design file's map."""
        parts = {
            "v": VERSION,
            "method": self.spec.get("method"),
            "met": not self.unmet,
            "unmet": self.unmet,
            "spec": self.spec,
            "achieved": self.achieved,
            "array": self.array,
            **self.beams,
            "factors": self.factors,
        }
        return plain({key: value for key, value in parts.items() if value is not None})


def unwatched(done: float) -> None:
    """The progress of work that nobody watches."""


def stage(progress: Progress, index: int, count: int) -> Progress:
    """Return the progress of one of `count` equal stages, counted from 0."""
    return lambda done: progress((index + done) / count)


def place_wl(array: Mapping[str, Any]) -> FloatArray:
    """Return the (elements, 3) positions of an [array] table whose lengths are in wavelengths."""
    return ArraySettings.model_validate(plain(array)).place_m(SPEED_OF_LIGHT_M_S)


def plain(value: Any) -> Any:
    """Return `value` in JSON's types: complex as [re, im], and None for what is not finite."""
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, complex):
        return [plain(value.real), plain(value.imag)]
    if isinstance(value, float):
        return value + 0.0 if math.isfinite(value) else None  # adding 0 turns -0 into 0
    return value

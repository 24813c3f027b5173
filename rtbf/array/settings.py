"""The [array] and [subarrays] tables, and the antennas that they describe together."""

from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, NonNegativeInt, model_validator

from rtbf.array import geometry
from rtbf.array.manifold import Manifold, manifold
from rtbf.array.subarrays import subarray_matrix
from rtbf.config.tables import Azimuth, Elevation, Follow, RelativePath, SidelobeLevel, Table
from rtbf.limits import MAX_ELEMENTS
from rtbf.ndarrays import ComplexArray, FloatArray

_Count = Annotated[int, Field(ge=1, le=MAX_ELEMENTS)]
_Length = Annotated[float, Field(ge=1e-9, le=1e7)]
_Place = Annotated[float, Field(ge=-1e7, le=1e7)]

_LENGTHS = ("spacing", "radius", "centers", "positions")
_KEYS = {
    "line": ("elements", "spacing"),
    "circle": ("elements", "radius"),
    "disc": ("radius", "spacing"),
    "grid": ("shape", "spacing"),
    "distributed": ("sizes", "centers", "spacing"),
    "positions": ("positions",),
}


class ArraySettings(Table):
    """The [array] table."""

    layout: Literal["line", "circle", "disc", "grid", "distributed", "positions"]
    elements: _Count | None = None
    shape: tuple[_Count, _Count] | None = None
    sizes: list[_Count] | None = None
    spacing_m: _Length | tuple[_Length, _Length] | None = None
    spacing_wl: _Length | tuple[_Length, _Length] | None = None
    radius_m: _Length | None = None
    radius_wl: _Length | None = None
    centers_m: list[_Place] | None = None
    centers_wl: list[_Place] | None = None
    positions_m: list[tuple[_Place, _Place, _Place]] | None = None
    positions_wl: list[tuple[_Place, _Place, _Place]] | None = None
    clockwise: bool = True
    heading_deg: Azimuth = 0.0
    calibration: RelativePath | None = None
    phase_error_deg: Annotated[float, Field(ge=0, le=90)] = 0.0

    @model_validator(mode="after")
    def _fits_its_layout(self) -> Self:
        for stem in ("elements", "shape", "sizes", *_LENGTHS):
            spellings = [f"{stem}_m", f"{stem}_wl"] if stem in _LENGTHS else [stem]
            given = [key for key in spellings if getattr(self, key) is not None]
            if len(given) > 1:
                raise ValueError(f"has both {given[0]} and {given[1]}. Keep one")
            if stem in _KEYS[self.layout] and not given:
                raise ValueError(f'needs {" or ".join(spellings)} for layout = "{self.layout}"')
            if given and stem not in (*_KEYS[self.layout], "elements"):
                raise ValueError(f'has {given[0]}, which a "{self.layout}" does not use. Remove it')
        if self.layout != "grid" and isinstance(self.spacing_m or self.spacing_wl, tuple):
            raise ValueError("has a pair of spacings, which only a grid takes. Give one")
        if self.layout == "disc":
            if (self.radius_m is None) != (self.spacing_m is None):
                raise ValueError("needs a disc's radius and spacing in the same unit")
            if self._length("radius", 1.0) > MAX_ELEMENTS**0.5 * self._length("spacing", 1.0):
                raise ValueError(f"has over {MAX_ELEMENTS} elements. Make its radius smaller")
        if self.sizes is not None and len(self.sizes) != len(self._length("centers", 1.0)):
            raise ValueError("needs one centre for each of its sizes")
        if not 2 <= self.count <= MAX_ELEMENTS:
            raise ValueError(f"has {self.count} elements. Give it from 2 to {MAX_ELEMENTS}")
        if self.elements not in (None, self.count):
            raise ValueError(
                f"lays out {self.count} elements, not {self.elements}. Remove elements"
            )
        return self

    @property
    def count(self) -> int:
        """How many elements there are."""
        if self.shape:
            return self.shape[0] * self.shape[1]
        if self.sizes is not None:
            return sum(self.sizes)
        if self.layout in ("positions", "disc"):
            return len(self.place_m(1e9))
        return self.elements or 0

    def place_m(self, center_hz: float) -> FloatArray:
        """Return the (elements, 3) positions, reading lengths in wavelengths at `center_hz`."""
        wavelength_m = geometry.wavelength_m(center_hz)
        lengths = [self._length(key, wavelength_m) for key in _KEYS[self.layout] if key in _LENGTHS]
        if self.layout == "line":
            return geometry.line(self.count, lengths[0])
        if self.layout == "circle":
            return geometry.circle(self.count, lengths[0], self.clockwise)
        if self.layout == "disc":
            return geometry.disc(*lengths)
        if self.shape:
            return geometry.grid(*self.shape, *np.broadcast_to(lengths[0], 2))
        if self.sizes:
            return geometry.distributed(self.sizes, *lengths)
        return lengths[0]

    def _length(self, stem: str, wavelength_m: float) -> Any:
        metres = getattr(self, f"{stem}_m")
        if metres is not None:
            return np.asarray(metres, float)
        return np.asarray(getattr(self, f"{stem}_wl"), float) * wavelength_m


class SubarraySettings(Table):
    """The [subarrays] table."""

    groups: Annotated[
        list[Annotated[list[NonNegativeInt], Field(min_length=1)]],
        Field(min_length=2, max_length=MAX_ELEMENTS),
    ]
    az_deg: Azimuth = 0.0
    el_deg: Elevation = 0.0
    follow: Follow = None
    taper: str = "uniform"
    sidelobe_db: SidelobeLevel = -30.0
    analog: bool = False

    @model_validator(mode="after")
    def _names_each_member_once(self) -> Self:
        for group in self.groups:
            if len(set(group)) < len(group):
                raise ValueError(f"group {group} names an element twice. Name each once")
        return self


@dataclass(frozen=True)
class Antennas:
    """The elements, and how they are combined. `taper` is the subarrays' (elements,) amplitude."""

    array: ArraySettings
    subarrays: SubarraySettings | None = None
    taper: FloatArray | None = None

    def steered(self, az_deg: float, el_deg: float) -> "Antennas":
        """Return the same antennas with their subarrays pointing elsewhere."""
        if self.subarrays is None:
            return self
        direction = {"az_deg": az_deg, "el_deg": el_deg}
        return replace(self, subarrays=self.subarrays.model_copy(update=direction))

    def combiner(self, elements: Manifold) -> ComplexArray:
        """Return the (subarrays, elements) matrix, or the identity where there are none."""
        parts = self.subarrays
        if parts is None:
            return np.eye(elements.channels, dtype=np.complex128)
        return subarray_matrix(elements, parts.groups, parts.az_deg, parts.el_deg, self.taper)

    @property
    def analog(self) -> bool:
        """Whether the elements are combined before the receivers."""
        return self.subarrays is not None and self.subarrays.analog

    @property
    def channels(self) -> int:
        """How many receivers they feed."""
        if self.subarrays and self.subarrays.analog:
            return len(self.subarrays.groups)
        return self.array.count

    def manifold(self, positions_m: FloatArray, frequency_hz: float) -> Manifold:
        """Return what the receivers get at a frequency, given `array.place_m` from the start."""
        elements = manifold(positions_m / geometry.wavelength_m(frequency_hz))
        return elements.then(self.combiner(elements)) if self.analog else elements

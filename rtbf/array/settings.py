"""The [array] and [subarrays] tables, and the antennas that they describe together."""

import functools
from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import (
    Field,
    NonNegativeInt,
    ValidationError,
    ValidationInfo,
    field_validator,
    model_validator,
)

from rtbf.array import geometry
from rtbf.array.manifold import Manifold, manifold
from rtbf.array.polarization import Polarization
from rtbf.array.reflector import Reflector
from rtbf.array.response_file import read_responses
from rtbf.array.responses import ResponseTable, reflector_table
from rtbf.array.subarrays import subarray_matrix
from rtbf.config.policy import LIVE
from rtbf.config.resources import read_once
from rtbf.config.tables import Azimuth, Elevation, Follow, RelativePath, SidelobeLevel, Table, Word
from rtbf.errors import InputError
from rtbf.limits import MAX_ELEMENTS
from rtbf.ndarrays import ComplexArray, FloatArray

_Count = Annotated[int, Field(ge=1, le=MAX_ELEMENTS)]
_Length = Annotated[float, Field(ge=1e-9, le=1e7)]
_Place = Annotated[float, Field(ge=-1e7, le=1e7)]
_Exponent = Annotated[float, Field(ge=0, le=100)]
_Direction = tuple[Azimuth, Elevation]

_LENGTHS = ("spacing", "radius", "centers", "positions")
_KEYS = {
    "line": ("elements", "spacing"),
    "circle": ("elements", "radius"),
    "cylinder": ("shape", "radius", "spacing"),
    "disc": ("radius", "spacing"),
    "grid": ("shape", "spacing"),
    "distributed": ("sizes", "centers", "spacing"),
    "positions": ("positions",),
    "reflector": ("reflector",),
    "table": (),
}
_ROUND = ("circle", "cylinder")
_ELEMENT_KEYS = ("facing_deg", "element_exponent", "element_back_db")


class ArraySettings(Table):
    """The [array] table."""

    layout: Literal[
        "line",
        "circle",
        "cylinder",
        "disc",
        "grid",
        "distributed",
        "positions",
        "reflector",
        "table",
    ]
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
    arc_deg: Annotated[float, Field(gt=0, lt=360)] | None = None
    reflector: Reflector | None = None
    responses: RelativePath | None = None
    polarization: Annotated[Polarization, LIVE] = "vertical"
    facing_deg: list[_Direction] | Literal["outward"] | None = None
    element_exponent: _Exponent | list[_Exponent] | None = None
    element_back_db: Annotated[float, Field(ge=-120, le=0)] = -40.0
    heading_deg: Azimuth = 0.0
    calibration: RelativePath | None = None
    phase_error_deg: Annotated[float, Field(ge=0, le=90)] = 0.0

    @field_validator("facing_deg", "element_exponent", mode="wrap")
    @classmethod
    def _is_for_all_or_for_each(cls, value: Any, check: Any, info: ValidationInfo) -> Any:
        """pydantic would complain once for each form that the key can take."""
        is_facing = info.field_name == "facing_deg"
        if is_facing and isinstance(value, list | tuple) and not any(map(np.iterable, value)):
            value = [value]
        try:
            return check(value)
        except ValidationError:
            one = '"outward", or [az, el] with el within ±90' if is_facing else "from 0 to 100"
            raise ValueError(f"should be {one}, or a list with one for each element") from None

    @model_validator(mode="after")
    def _fits_its_layout(self) -> Self:
        if self.layout == "table" and self.responses is None:
            raise ValueError('needs responses for layout = "table"')
        if self.arc_deg and self.layout not in _ROUND:
            raise ValueError(f'has arc_deg, which a "{self.layout}" does not use. Remove it')
        for stem in ("elements", "shape", "sizes", "reflector", *_LENGTHS):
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

    @model_validator(mode="after")
    def _describes_its_elements_once(self) -> Self:
        given = [key for key in ("reflector", "responses") if getattr(self, key)]
        given += [key for key in _ELEMENT_KEYS if key in self.model_fields_set][:1]
        if len(given) > 1:
            raise ValueError(
                f"has {given[0]} and {given[1]}, which both give the elements' patterns. Remove one"
            )
        for key in ("facing_deg", "element_exponent"):
            values = getattr(self, key)
            if isinstance(values, list) and len(values) not in (1, self.count):
                raise ValueError(
                    f"has {len(values)} of {key} for {self.count} elements. "
                    "Give one for all, or one for each"
                )
        if self.facing_deg == "outward" and not self.place_m(1e9).any(axis=1).all():
            raise ValueError(
                "has an element at the origin, where no way is outward. List facing_deg"
            )
        if self.responses and self.table and self.table.elements != self.count:
            raise ValueError(
                f"lays out {self.count} elements, but {self.responses} has {self.table.elements}. "
                "Make them agree"
            )
        return self

    @functools.cached_property
    def table(self) -> ResponseTable | None:
        """The elements' responses, if they are given by a table. It is read or made once."""
        if self.reflector:
            return reflector_table(self.reflector)
        path = self.responses
        return read_once("responses", lambda: read_responses(path), path) if path else None

    @property
    def tabulated(self) -> bool:
        """Whether a table is all that is known, so that positions say nothing of directions."""
        return self.layout in ("reflector", "table")

    @property
    def count(self) -> int:
        """How many elements there are."""
        if self.reflector:
            return len(self.reflector.feed_wl)
        if self.layout == "table" and self.table:
            return self.table.elements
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
        if self.reflector:
            return self.reflector.feed_wl * wavelength_m
        if self.layout == "table":
            return np.zeros((self.count, 3))
        if self.layout == "line":
            return geometry.line(self.count, lengths[0])
        if self.layout == "circle":
            return geometry.circle(self.count, lengths[0], self.clockwise, self.arc_deg)
        if self.layout == "cylinder" and self.shape:
            ring = geometry.circle(self.shape[0], lengths[0], self.clockwise, self.arc_deg)
            return geometry.stacked(ring, self.shape[1], lengths[1])
        if self.layout == "disc":
            return geometry.disc(*lengths)
        if self.shape:
            return geometry.grid(*self.shape, *np.broadcast_to(lengths[0], 2))
        if self.sizes:
            return geometry.distributed(self.sizes, *lengths)
        return lengths[0]

    def normals(self, positions: FloatArray) -> FloatArray | None:
        """Return the (elements, 3) unit vectors that the elements face along, if they do."""
        if self.model_fields_set.isdisjoint(_ELEMENT_KEYS):
            return None
        if isinstance(self.facing_deg, list):
            normals = geometry.towards(*np.transpose(self.facing_deg))
        elif self.layout in _ROUND:
            normals = positions * [1, 1, 0]
        else:
            normals = positions if self.facing_deg else geometry.towards(0.0)
        lengths = np.linalg.norm(normals, axis=-1, keepdims=True)
        return np.broadcast_to(normals / lengths, positions.shape)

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
    taper: Word = "uniform"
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

    def elements(self, positions_m: FloatArray, frequency_hz: float) -> Manifold:
        """Return what the elements get at a frequency, given `array.place_m` from the start."""
        array, positions_wl = self.array, positions_m / geometry.wavelength_m(frequency_hz)
        if array.table and array.tabulated:
            return _from_table(array.table, array.polarization, None)
        if array.table:
            patterned = _from_table(array.table, array.polarization, positions_m.tobytes())
            return patterned._replace(positions_wl=positions_wl)
        if (normals := array.normals(positions_m)) is None:
            return manifold(positions_wl)
        exponents = 1.0 if array.element_exponent is None else array.element_exponent
        back = 10 ** (array.element_back_db / 20)
        return manifold(positions_wl).with_facing(normals, exponents, back)

    def manifold(self, positions_m: FloatArray, frequency_hz: float) -> Manifold:
        """Return what the receivers get: the same, after any analog subarrays."""
        elements = self.elements(positions_m, frequency_hz)
        return elements.then(self.combiner(elements)) if self.analog else elements

    def check_hears(self, what: str, az_deg: float, el_deg: float) -> None:
        """Refuse a direction that lies beyond the table of an array that has nothing else."""
        table = self.array.table if self.array.tabulated else None
        if table and not _from_table(table, self.array.polarization, None).hears(az_deg, el_deg):
            raise InputError(
                f"{what} at {az_deg:g}°, {el_deg:g}° is beyond the array's table of responses, "
                f"which spans {table.az_deg[0]:.3g}° to {table.az_deg[-1]:.3g}° in azimuth and "
                f"{table.el_deg[0]:.3g}° to {table.el_deg[-1]:.3g}° in elevation. Move it."
            )


@functools.lru_cache(maxsize=2)
def _from_table(table: ResponseTable, polarization: str | float, places: bytes | None) -> Manifold:
    """Every band and emitter shares one copy. `places` holds the positions in metres, if any."""
    if places is None:
        return table.alone(polarization)
    positions_m = np.frombuffer(places).reshape(-1, 3)
    return manifold(positions_m).with_pattern(
        table.gains(polarization, positions_m), table.grid_deg
    )

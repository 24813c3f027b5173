"""The keys of the `sparse` method."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from rtbf.config.tables import Elevation, SidelobeLevel, Table
from rtbf.design.analysis.tolerances import Errors
from rtbf.design.demands import Ceiling, Seed, Tapered, TaperName
from rtbf.design.specs import FrontAzimuth, Spacing
from rtbf.design.tapers import taper_for
from rtbf.limits import MAX_ELEMENTS
from rtbf.ndarrays import FloatArray

MAX_LENGTH_WL = 1000

_Count = Annotated[int, Field(ge=1, le=MAX_ELEMENTS)]
_Length = Annotated[float, Field(ge=0, le=MAX_LENGTH_WL)]
_Place = Annotated[float, Field(ge=-MAX_LENGTH_WL, le=MAX_LENGTH_WL)]


class LineTaper(Tapered):
    """A taper along one axis."""

    def amplitudes(self, places_wl: FloatArray, spacing_wl: float) -> FloatArray:
        """Return the taper of a gapless line over the same length, read at each place."""
        sites = round(np.ptp(places_wl) / spacing_wl) + 1
        sites_wl = np.linspace(places_wl.min(), places_wl.max(), sites)
        if self.taper == "uniform" or sites < 3:
            return np.ones(len(places_wl))
        filled = taper_for(np.outer(sites_wl, [1, 0, 0]), self.taper, self.taper_db, self.nbar)
        return np.interp(places_wl, sites_wl, filled)


class Search(Table):
    """The [search] table. `beamwidth_ratio` is against the layout that the search starts from."""

    vary: Annotated[list[Literal["sizes", "displacements", "rotations"]], Field(min_length=1)] = [
        "sizes",
        "displacements",
    ]
    beamwidth_ratio: Annotated[float, Field(ge=0.5, le=10)] = 1.1
    min_size: _Count = 2
    min_gap_wl: _Length = 0.0
    max_rotation_deg: Annotated[float, Field(gt=0, le=45)] = 10.0
    max_length_wl: Annotated[float, Field(gt=0, le=MAX_LENGTH_WL)] = MAX_LENGTH_WL
    rounds: Annotated[int, Field(ge=1, le=1000)] = 8


class Scatter(Table):
    """The [random] table: how subarrays are scattered, about their own places or the origin."""

    distribution: Literal["uniform", "disc", "gauss"] = "uniform"
    spread_wl: _Length
    about: Literal["place", "origin"] = "place"


class Partition(Table):
    """The [partition] table: where a gapless line's subarrays, and their elements, are steered."""

    az_deg: FrontAzimuth
    elements_az_deg: FrontAzimuth = 0.0
    trials: Annotated[int, Field(ge=1, le=10_000)] = 200


class Auxiliary(LineTaper):
    """The [multiply] table: a grid of columns and rows, whose beam multiplies the array's."""

    shape: tuple[_Count, _Count]
    sidelobe_db: Ceiling | None = None

    @model_validator(mode="after")
    def _is_an_array(self) -> Self:
        if not 2 <= self.shape[0] * self.shape[1] <= MAX_ELEMENTS:
            raise ValueError(f"needs a shape of 2 to {MAX_ELEMENTS} elements")
        return self


class TwoWay(LineTaper):
    """The [two_way] table: the echoes, and the taper of the filled line that receives them."""

    sources_az_deg: Annotated[list[FrontAzimuth], Field(min_length=1, max_length=8)]
    snr_db: Annotated[float, Field(ge=-40, le=100)] = 6.0
    snapshots: Annotated[int, Field(ge=1, le=10**9)] = 30
    taper: TaperName = "taylor"
    taper_db: SidelobeLevel = -35.0
    sidelobe_db: Ceiling | None = None


class SparseSpec(LineTaper):
    """Subarrays of `sizes` columns, `gap_wl` apart along x or else at `centers_wl`."""

    sizes: Annotated[list[_Count], Field(min_length=2, max_length=256)]
    rows: _Count = 1
    spacing_wl: Spacing = 0.5
    gap_wl: _Length | None = None
    centers_wl: list[_Place | tuple[_Place, _Place, _Place]] | None = None
    rotations_deg: list[Annotated[float, Field(ge=-180, le=180)]] | None = None
    tilts_deg: list[tuple[Annotated[float, Field(gt=-90, lt=90)], Elevation]] | None = None
    element_exponent: Annotated[float, Field(ge=0, le=20)] = 0.0
    scan_az_deg: FrontAzimuth = 0.0
    sidelobe_db: Ceiling | None = None
    seed: Seed = 0
    search: Search | None = None
    errors: Errors | None = None
    random: Scatter | None = None
    partition: Partition | None = None
    multiply: Auxiliary | None = None
    two_way: TwoWay | None = None

    @model_validator(mode="after")
    def _places_each_subarray(self) -> Self:
        if (self.gap_wl is None) == (self.centers_wl is None):
            raise ValueError("needs either gap_wl or centers_wl. Give one")
        for key in ("centers_wl", "rotations_deg", "tilts_deg"):
            if (values := getattr(self, key)) is not None and len(values) != len(self.sizes):
                raise ValueError(f"needs one of {key} for each of its {len(self.sizes)} sizes")
        if sum(self.sizes) * self.rows > MAX_ELEMENTS:
            raise ValueError(
                f"has over {MAX_ELEMENTS} elements. Give it smaller sizes or fewer rows"
            )
        return self

    @model_validator(mode="after")
    def _can_be_searched(self) -> Self:
        if not (search := self.search):
            return self
        if self.gap_wl is None or self.tilts_deg or self.taper != "uniform":
            raise ValueError("has a [search], which takes gap_wl, and no tilts_deg or taper")
        if "sizes" in search.vary and min(self.sizes) < search.min_size:
            raise ValueError(f"has a size below [search] min_size = {search.min_size}. Change one")
        if self.gap_wl < search.min_gap_wl:
            raise ValueError("has a gap_wl below [search] min_gap_wl. Change one")
        steepest_deg = max(map(abs, self.rotations_deg or [0]))
        if "rotations" in search.vary and steepest_deg > search.max_rotation_deg:
            raise ValueError("has a rotation beyond [search] max_rotation_deg. Change one")
        return self

    @model_validator(mode="after")
    def _suits_its_tables(self) -> Self:
        changed = self.search or self.rotations_deg or self.tilts_deg or self.taper != "uniform"
        if self.partition and (self.gap_wl != 0 or self.rows > 1 or changed):
            raise ValueError(
                "has a [partition], which divides a plain line. Set gap_wl = 0, and remove rows, "
                "rotations_deg, tilts_deg, taper and [search]"
            )
        return self

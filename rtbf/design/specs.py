"""The keys with which a specification describes its array."""

from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from rtbf.array.geometry import wavelength_m
from rtbf.array.settings import ArraySettings
from rtbf.config.tables import PositiveHertz, Table
from rtbf.limits import MAX_ELEMENTS

Elements = Annotated[int, Field(ge=2, le=MAX_ELEMENTS)]
Spacing = Annotated[float, Field(ge=0.01, le=100)]
FrontAzimuth = Annotated[float, Field(ge=-90, le=90)]

_LAYOUT_KEYS = ("layout", "elements", "shape", "sizes", "clockwise")


def line_table(elements: int, spacing_wl: float) -> dict[str, Any]:
    """Return the [array] table of an even line."""
    return {"layout": "line", "elements": elements, "spacing_wl": spacing_wl}


class ArraySpec(Table):
    """A line by `elements` and `spacing_wl`, or any layout by a pipeline's [array] table."""

    elements: Elements | None = None
    spacing_wl: Spacing = 0.5
    array: ArraySettings | None = None
    center_hz: PositiveHertz | None = None

    @model_validator(mode="after")
    def _has_one_array(self) -> Self:
        if self.array is None:
            if self.elements is None:
                raise ValueError("needs elements for a line, or an [array] table. Add one")
        elif self.model_fields_set & {"elements", "spacing_wl"}:
            raise ValueError("has an [array] table, so elements and spacing_wl belong in it")
        elif self.center_hz is None and any(k.endswith("_m") for k in self.array.model_fields_set):
            raise ValueError("has lengths in metres. Add center_hz, or give them as *_wl")
        return self

    @property
    def array_table(self) -> dict[str, Any]:
        """The layout as an [array] table in wavelengths."""
        if self.array is None:
            return line_table(self.elements or 0, self.spacing_wl)
        table = {}
        for key, value in self.array.model_dump(exclude_defaults=True).items():
            if key.endswith("_m") and self.center_hz:
                table[f"{key[:-2]}_wl"] = np.divide(value, wavelength_m(self.center_hz)).tolist()
            elif key.endswith("_wl") or key in _LAYOUT_KEYS:
                table[key] = value
        return table

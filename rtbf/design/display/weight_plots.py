"""The panels of a design's picture that show its weights and its layout."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from rtbf.array import geometry
from rtbf.design.result import Design
from rtbf.ndarrays import ComplexArray, FloatArray

Panel = Callable[[Axes], None]

_NOTHING = 1e-9


def weight_panels(design: Design) -> list[Panel]:
    """Return what draws each panel: along x for a line, and on the layout for any other array."""
    positions_wl, beams = _positions_wl(design), design.beams
    if positions_wl is None:
        return [partial(_draw_source, design)] if "distribution" in design.factors else []
    parts = _parts(beams)
    if np.ptp(positions_wl[:, 1:], axis=0).max() < _NOTHING:
        panels: list[Panel] = [partial(_draw_along, positions_wl[:, 0], *part) for part in parts]
    else:
        panels = [
            partial(_draw_over, positions_wl, f"{name} {title}", values)
            for title, by_beam in parts
            for name, values in by_beam.items()
        ]
    if len(design.groups):
        panels.append(partial(_draw_groups, positions_wl, design.groups))
    return panels


def is_long(design: Design) -> bool:
    """Whether the layout has two dimensions, but needs the picture's width to keep its shape."""
    positions_wl = _positions_wl(design)
    width, *others = (0, 0) if positions_wl is None else np.ptp(positions_wl, axis=0)
    return bool(_NOTHING < max(others) < width / 3)


def _positions_wl(design: Design) -> FloatArray | None:
    if dish := design.factors.get("reflector"):
        columns, rows = dish["feed_shape"]
        return geometry.grid(columns, rows, dish["feed_spacing_wl"], dish["feed_spacing_wl"])
    return design.positions_wl


def _parts(beams: Mapping[str, ComplexArray]) -> list[tuple[str, dict[str, FloatArray]]]:
    """Return signed weights if no beam needs phases, and otherwise amplitudes and phases."""
    largest = max((np.abs(weights).max() for weights in beams.values()), default=1.0)
    scaled = {name: weights / largest for name, weights in beams.items()}
    if all(min(abs(w.real).max(), abs(w.imag).max()) < _NOTHING for w in scaled.values()):
        signed = {
            f"{name} ÷ j" if abs(w.imag).max() > _NOTHING else name: w.real + w.imag
            for name, w in scaled.items()
        }
        return [("weights", signed)] if signed else []
    return [
        ("amplitude", {name: np.abs(weights) for name, weights in scaled.items()}),
        ("phase, degrees", {name: np.angle(weights, deg=True) for name, weights in scaled.items()}),
    ]


def _draw_along(x_wl: FloatArray, title: str, by_beam: dict[str, FloatArray], axes: Axes) -> None:
    for (name, values), marker in zip(by_beam.items(), "ox", strict=False):
        axes.plot(x_wl, values, marker, ms=4 if len(x_wl) <= 64 else 2, label=name)
    axes.axhline(0, c="0.5", lw=0.6)
    axes.grid(alpha=0.3)
    axes.set_xlabel("x, wavelengths")
    axes.set_title(title, loc="left", size=10)
    if len(by_beam) > 1:
        axes.legend(loc="lower right", bbox_to_anchor=(1, 0.98), ncols=2, frameon=False, fontsize=8)


def _draw_source(design: Design, axes: Axes) -> None:
    values, half_wl = design.factors["distribution"], design.spec["length_wl"] / 2
    axes.plot(np.linspace(-half_wl, half_wl, len(values)), values / np.abs(values).max())
    _draw_along(np.empty(0), "distribution", {}, axes)


def _draw_over(positions_wl: FloatArray, title: str, values: FloatArray, axes: Axes) -> None:
    is_signed, reach = values.min() < -_NOTHING, max(np.abs(values).max(), _NOTHING)
    colours = "twilight_shifted" if reach > 150 else "coolwarm" if is_signed else "viridis"
    reach = 180 if reach > 150 else reach
    dots = axes.scatter(
        *_framed(axes, positions_wl, title),
        c=values,
        s=_dot_area(len(values)),
        lw=0,
        cmap=colours,
        vmin=-reach if is_signed else 0,
        vmax=reach,
    )
    axes.figure.colorbar(dots, ax=axes, pad=0.02)


def _draw_groups(positions_wl: FloatArray, groups: Sequence[Sequence[int]], axes: Axes) -> None:
    x, up = _framed(axes, positions_wl, f"{len(groups)} subarrays")
    is_line = np.ptp(up) < _NOTHING
    for index, members in enumerate(map(list, groups)):
        height = np.full(len(members), index + 1) if is_line else up[members]
        marker = "osD"[index // 10 % 3]  # the colours repeat after ten
        axes.scatter(x[members], height, s=_dot_area(len(x)) * 0.7, lw=0, marker=marker)
    if is_line:
        axes.set_ylabel("subarray")


def _framed(axes: Axes, positions_wl: FloatArray, title: str) -> tuple[FloatArray, FloatArray]:
    """Label the axes, and return x with whichever of y and z has more extent."""
    _, depth, height = np.ptp(positions_wl, axis=0)
    name, axis = ("y", 1) if depth > height else ("z", 2)
    axes.set(xlabel="x, wavelengths", ylabel=f"{name}, wavelengths")
    axes.set_title(title, loc="left", size=10)
    if max(depth, height) > _NOTHING:
        axes.set_aspect("equal", adjustable="datalim")
    return positions_wl[:, 0], positions_wl[:, axis]


def _dot_area(count: int) -> float:
    return float(np.clip(9000 / count, 4, 30))

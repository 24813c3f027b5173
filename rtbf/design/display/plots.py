"""The picture of a design: its patterns against the specification, then its weights."""

import io
import math
import textwrap
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rtbf.design.display.report import summary
from rtbf.design.display.weight_plots import Panel, is_long, weight_panels
from rtbf.design.result import Cut, Design, PatternMap

_WIDTH_IN, _CUT_IN, _PANEL_IN, _STRIP_IN, _TEXT_LINE_IN = 10.0, 2.6, 2.7, 1.9, 0.19
_COLOURS = ("tab:blue", "tab:orange", "tab:green", "tab:purple", "tab:brown")
_ASKED = "tab:red"
_DEEPEST_DB = -160


def picture_of(design: Design, form: str = "png", dpi: int = 100) -> bytes:
    """Return `draw`'s figure as the content of a "png", "svg" or "pdf" file."""
    content = io.BytesIO()
    draw(design).savefig(content, format=form, dpi=dpi)
    return content.getvalue()


def draw(design: Design) -> Figure:
    """Return a heading, a row for each cut, and rows of smaller panels."""
    panels, strips = weight_panels(design), list[Panel]()
    if is_long(design):
        panels, strips = strips, panels
    if design.pattern_map is not None:
        panels.insert(0, partial(_draw_map, design.pattern_map))
    per_row = 2 if len(panels) == 4 else 3
    rows: list[tuple[float, list[Panel]]] = [
        (_CUT_IN, [partial(_draw_cut, cut)]) for cut in design.cuts
    ]
    rows += [(_PANEL_IN, panels[at : at + per_row]) for at in range(0, len(panels), per_row)]
    rows += [(_STRIP_IN, [strip]) for strip in strips]
    lines = [(line, "black") for line in summary(design)]
    lines += [(line, _ASKED) for miss in design.unmet[:4] for line in textwrap.wrap(miss, 130)]
    heights_in = [_TEXT_LINE_IN * (len(lines) + 2), *(height_in for height_in, _ in rows)]
    figure = Figure((_WIDTH_IN, sum(heights_in)), layout="constrained")
    heading, *parts = figure.subfigures(
        len(heights_in), height_ratios=heights_in, squeeze=False
    ).flat
    verdict, colour = ("NOT MET", _ASKED) if design.unmet else ("met", "black")
    title = f"{design.spec.get('method', 'design')}: {verdict}"
    for index, (line, shade) in enumerate([(title, colour), *lines]):
        height = 1 - (index + 1.2) / (len(lines) + 2)
        weight, size = ("normal", 9) if index else ("bold", 11)
        heading.text(0.01, height, line, color=shade, weight=weight, size=size, parse_math=False)
    for part, (_, row) in zip(parts, rows, strict=True):
        for axes, panel in zip(part.subplots(1, len(row), squeeze=False).flat, row, strict=True):
            panel(axes)
    return figure


def _draw_cut(cut: Cut, axes: Axes) -> None:
    floor_db = _floor_db(cut)
    for index, (label, level_db) in enumerate(cut.curves_db.items()):
        width, alpha, layer = (0.8, 0.75, 2) if index else (1.2, 1.0, 3)
        colour = _COLOURS[index % len(_COLOURS)]
        axes.plot(cut.x, level_db, c=colour, label=label, lw=width, alpha=alpha, zorder=layer)
    if cut.band_db is not None:
        axes.fill_between(cut.x, *cut.band_db, color="0.8", lw=0, label="error band")
    if cut.mask_db is not None and np.isfinite(cut.mask_db).any():
        axes.plot(cut.x, cut.mask_db, "--", c=_ASKED, lw=1.2, zorder=4, label="ceiling")
    if len(cut.marks):
        x, level_db = np.transpose(cut.marks)
        axes.plot(x, level_db, "o", c=_ASKED, ms=4, mfc="none", zorder=5, label="level asked")
    for index, x in enumerate(cut.nulls):
        axes.axvline(x, c=_ASKED, ls=":", lw=1.2, label=None if index else "null asked")
    top_db = max(np.nanmax(level_db) for level_db in cut.curves_db.values())
    axes.set(xlim=(cut.x[0], cut.x[-1]), ylim=(floor_db, max(top_db, 0) + 3))
    axes.set(xlabel=cut.x_label, ylabel="dB")
    if np.ptp(cut.x) == 180:
        axes.set_xticks(np.linspace(cut.x[0], cut.x[-1], 13))
    axes.set_title(cut.title, loc="left", size=10)
    axes.grid(alpha=0.3)
    # Above the frame, where it hides no lobe.
    axes.legend(loc="lower right", bbox_to_anchor=(1, 0.98), ncols=6, frameon=False, fontsize=8)


def _floor_db(cut: Cut) -> float:
    """Return a level well under the design's lobes, and under all that was asked."""
    level_db = next(iter(cut.curves_db.values()))
    inner = level_db[1:-1]
    lobes_db = inner[(inner > level_db[:-2]) & (inner >= level_db[2:])]
    shown_db = [-25.0, *(level for _, level in cut.marks)]
    if len(lobes_db):
        shown_db.append(float(np.percentile(lobes_db, 10)))
    if len(cut.nulls):
        shown_db.append(-45.0)
    if cut.mask_db is not None:
        shown_db.append(np.fmin.reduce(cut.mask_db, initial=0))
    return max(10 * math.floor((min(shown_db) - 12) / 10), _DEEPEST_DB)


def _draw_map(pattern: PatternMap, axes: Axes) -> None:
    floor_db = min(10 * math.floor(np.nanpercentile(pattern.level_db, 40) / 10), -40)
    image = axes.imshow(
        pattern.level_db,
        origin="lower",
        extent=(pattern.u[0], pattern.u[-1], pattern.v[0], pattern.v[-1]),
        vmin=max(floor_db, _DEEPEST_DB),
        vmax=0,
        cmap="magma",
    )
    axes.figure.colorbar(image, cax=axes.inset_axes((1.04, 0, 0.05, 1)))
    axes.set(xlabel="u = sin az cos el", ylabel="v = sin el")
    axes.set_title("pattern, dB", loc="left", size=10)

"""The picture: panels one above another, on one time axis."""

import io
import itertools
import warnings
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rtbf.config.units import format_hertz
from rtbf.ndarrays import FloatArray
from rtbf.plot.captures import Sheet
from rtbf.plot.history import History, Point, Sent

_MOST_TRACKS, _MOST_NAMED = 300, 12
_SPATIAL_DEPTH_DB = 30
_QUANTITIES = {"el_deg": "elevation (°)", "range_m": "range (m)", "snr_db": "SNR (dB)"}


def picture(
    title: str,
    form: str,
    history: History | None,
    spectra: Sheet | None = None,
    spatial: Sheet | None = None,
) -> bytes:
    """Return the content of a file in `form`, such as "png", with a panel for each thing known."""
    heights_in = {"spectra": 2.8} if spectra else {}
    if history:
        points = [*history.detections, *itertools.chain(*history.tracks.values())]
        if history.events:
            heights_in["events"] = 2.8
        heights_in["angle_deg"] = 4.2
        for key in _QUANTITIES:
            is_of_events = key == "snr_db" and history.events
            if is_of_events or any(np.isfinite(getattr(point, key)) for point in points):
                heights_in[key] = 1.5 if key == "snr_db" else 2.2
        if history.flags:
            heights_in["flags"] = 0.3 + 0.22 * len(history.flags)
    figure = Figure((11, sum(heights_in.values()) + 0.9), layout="constrained")
    figure.suptitle(title, parse_math=False)
    grid = figure.subplots(
        len(heights_in), sharex=True, squeeze=False, height_ratios=list(heights_in.values())
    )
    panels: dict[str, Axes] = dict(zip(heights_in, grid.flat, strict=True))
    grid.flat[-1].set_xlabel("time (s)")
    if spectra:
        _draw_spectra(figure, panels["spectra"], spectra)
    if spatial:
        image = _draw_sheet(panels["angle_deg"], spatial, "Greys", -_SPATIAL_DEPTH_DB, 12)
        bar = figure.colorbar(image, ax=panels["angle_deg"], pad=0.01, label="Capon (dB)")
        bar.ax.set_ylim(-_SPATIAL_DEPTH_DB, 0)
    if history:
        _draw_history(figure, panels, history)
    content = io.BytesIO()
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # of missing glyphs
        figure.savefig(content, format=form, dpi=120)
    return content.getvalue()


def _draw_spectra(figure: Figure, axes: Axes, sheet: Sheet) -> None:
    retunes = np.flatnonzero(np.diff(sheet.centers_hz, prepend=0))
    base_hz = sheet.centers_hz[0] if len(retunes) == 1 else 0.0
    low_mhz, high_mhz = ((base_hz + edge_hz) / 1e6 for edge_hz in sheet.span)
    in_mhz = sheet._replace(span=(low_mhz, high_mhz))
    for column in retunes if 1 < len(retunes) <= _MOST_NAMED else ():
        text = f" {format_hertz(sheet.centers_hz[column])}"
        axes.text(sheet.t_s[column], 0.95 * high_mhz, text, color="white", va="top")
    floor_db, peak_db = np.percentile(sheet.levels_db, 10), sheet.levels_db.max()
    image = _draw_sheet(axes, in_mhz, "viridis", floor_db, max(peak_db, floor_db + 15))
    figure.colorbar(image, ax=axes, pad=0.01, label="dB against full scale")
    axes.ticklabel_format(axis="y", useOffset=False)
    axes.set_ylabel("frequency (MHz)" if base_hz else "from the centre (MHz)")


def _draw_sheet(axes: Axes, sheet: Sheet, colours: str, low_db: float, high_db: float) -> Any:
    """Each column is followed by a blank one, which has a width only where samples were lost."""
    edges_s = np.maximum.accumulate(np.column_stack([sheet.t_s, sheet.stops_s]).ravel())
    levels_db = np.full((len(sheet.levels_db), len(edges_s) - 1), np.nan)
    levels_db[:, ::2] = sheet.levels_db
    return axes.pcolormesh(
        edges_s,
        np.linspace(*sheet.span, len(levels_db) + 1),
        levels_db,
        cmap=colours,
        vmin=low_db,
        vmax=high_db,
        rasterized=True,
    )


def _draw_history(figure: Figure, panels: dict[str, Axes], history: History) -> None:
    labels = {"angle_deg": "true bearing (°)" if history.true_bearing else "azimuth (°)"}
    labels |= {key: label for key, label in _QUANTITIES.items() if key in panels}
    found = _columns(history.detections)
    size = 30 if len(history.detections) < 50 else 5
    for key, label in labels.items():
        axes, name = (
            panels[key],
            "detections" if key == "angle_deg" and history.detections else None,
        )
        axes.scatter(found["t_s"], found[key], size, "#e0a030", lw=0, rasterized=True, label=name)
        axes.set_ylabel(label)
        axes.ticklabel_format(axis="y", useOffset=False)
        axes.grid(alpha=0.25)
    longest = sorted(history.tracks, key=lambda key: -len(history.tracks[key]))[:_MOST_TRACKS]
    has_bands = len({band for _, band, _ in longest}) > 1
    colours = [colormaps["tab10"](index) for index in (0, 2, 3, 4, 9, 6, 5)]
    for colour, track in zip(itertools.cycle(colours), sorted(longest)):
        name = f"track {track[2]}" + (f" in {track[1][:30]}" if has_bands else "")
        is_named = track in longest[:_MOST_NAMED]
        _draw_track(panels, list(labels), history.tracks[track], colour, name if is_named else None)
    if history.events:
        _draw_events(panels, history.events)
    if not (history.detections or history.tracks or history.events):
        axes = panels["angle_deg"]
        axes.text(0.5, 0.5, "Nothing was detected.", ha="center", transform=axes.transAxes)
    else:
        legend = figure.legend(loc="outside lower center", ncols=7, frameon=False)
        for text in legend.get_texts():
            text.set_parse_math(False)
    if history.flags:
        axes = panels["flags"]
        axes.eventplot(
            list(history.flags.values()),
            lineoffsets=range(len(history.flags)),
            colors="tab:red",
            linelengths=0.7,
        )
        axes.set_yticks(range(len(history.flags)), history.flags, parse_math=False)
        axes.set_ylim(-0.6, len(history.flags) - 0.4)


def _draw_events(panels: dict[str, Axes], events: list[Sent]) -> None:
    """A bar for each, in its emitter's colour, with a dot so that the shortest still show."""
    by_emitter: dict[tuple[int, int], list[Sent]] = {}
    for event in events:
        by_emitter.setdefault(event.emitter, []).append(event)
    named = sorted(sorted(by_emitter, key=lambda key: -len(by_emitter[key]))[:_MOST_NAMED])
    rest = [event for key in by_emitter.keys() - set(named) for event in by_emitter[key]]
    groups = [(f"emitter {key[1]}", by_emitter[key]) for key in named] + [("others", rest)]
    colours: list[Any] = [colormaps["tab20"](n) for n in (0, 4, 6, 8, 10, 12, 18, 16, 2, 1, 5, 7)]
    colours[len(named) :] = ["0.6"]
    for colour, (name, group) in zip(colours, groups, strict=True):
        if group:
            t_s, length_s, center_hz, _, angle_deg, snr_db = np.array([e[:6] for e in group]).T
            values = {"events": center_hz / 1e6, "angle_deg": angle_deg, "snr_db": snr_db}
            for key, value in values.items():
                label = name if key == "events" else ""
                panels[key].hlines(value, t_s, t_s + length_s, [colour], lw=3, label=label)
                panels[key].scatter(t_s + length_s / 2, value, 9, color=colour, marker="s", lw=0)
    panels["events"].set_ylabel("events (MHz)")
    panels["events"].ticklabel_format(axis="y", useOffset=False)
    panels["events"].grid(alpha=0.25)


def _draw_track(
    panels: dict[str, Axes], keys: list[str], points: list[Point], colour: Any, name: str | None
) -> None:
    """A line, dotted while it coasts, in a band of two sigma."""
    track = _columns(points)
    wraps = np.flatnonzero(np.abs(np.diff(track["angle_deg"])) > 180) + 1
    track = {key: np.insert(values, wraps, np.nan) for key, values in track.items()}
    t_s, is_heard = track["t_s"], track["coasting"] == 0
    for key in keys:
        panels[key].plot(t_s, track[key], ":", color=colour, lw=1)
        heard = np.where(is_heard, track[key], np.nan)
        label = name if key == "angle_deg" else None
        panels[key].plot(t_s, heard, color=colour, lw=1.4, marker=".", ms=1.5, label=label)
    axes, reach_deg = panels["angle_deg"], 2 * np.minimum(track["sigma_deg"], 10)
    low_deg, high_deg = track["angle_deg"] - reach_deg, track["angle_deg"] + reach_deg
    axes.fill_between(t_s, low_deg, high_deg, color=colour, alpha=0.2, lw=0)


def _columns(points: list[Point]) -> dict[str, FloatArray]:
    table = np.array(points, float).reshape(-1, len(Point._fields))
    return dict(zip(Point._fields, table.T, strict=True))

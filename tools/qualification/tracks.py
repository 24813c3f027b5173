"""Tracks from simulated samples, through the whole pipeline, scored by GOSPA."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

from tests.running import simulated
from tools.qualification.section import BOUND, OURS, RIVAL, Run, Section, degrees, rms

CUTOFF_DEG = 3.0
_FRAME_S, _DURATION_S = 0.02, 8.0
_FADES = [{"start_s": 1, "duration_s": 0.2, "depth_db": 20, "period_s": 2}]
_SCENES: dict[str, list[dict[str, Any]]] = {
    "steady": [{"az_deg": 20}],
    "weaving": [{"az_deg": 0, "swing_deg": 15, "swing_period_s": 8}],
    "fading": [{"az_deg": -10, "rate_deg_s": 3, "fades": _FADES}],
    "crossing": [{"az_deg": -20, "rate_deg_s": 5}, {"az_deg": 20, "rate_deg_s": -5}],
    "coming and going": [
        {"az_deg": -40, "rate_deg_s": 2},
        {"az_deg": 0, "start_s": 1, "stop_s": 4},
        {"az_deg": 45, "rate_deg_s": -2, "start_s": 3},
    ],
}
_DRAWN = ("fading", "crossing", "coming and going")


def gospa(estimates: Sequence[float], truths: Sequence[float], cutoff: float) -> float:
    """Return the GOSPA distance between two sets of angles, with p = 2 and α = 2."""
    costs = np.minimum(np.abs(np.subtract.outer(estimates, truths)), cutoff) ** 2
    unpaired = abs(len(estimates) - len(truths))
    return float(np.sqrt(costs[linear_sum_assignment(costs)].sum() + unpaired * cutoff**2 / 2))


def measure(run: Run) -> Section:
    """Run each scene with several seeds, and score its tracks and its bare detections."""
    section, seeds, rows, examples, scored = Section(), run.trials(10, 1), [], {}, []
    for name in ["fading"] if run.quick else _SCENES:
        emitters = [{"snr_db": -5, **emitter} for emitter in _SCENES[name]]
        runs = [simulated(emitters, _DURATION_S, {"source.seed": seed}) for seed in range(seeds)]
        frames, examples[name] = [frame for each in runs for frame in each], runs[0]
        truths = [_truth_deg(emitters, frame["t"] + _FRAME_S / 2) for frame in frames]
        cells = []
        for kind in ("tracks", "detections"):
            found = [[one["az_deg"] for one in frame[kind]] for frame in frames]
            pairs = list(zip(found, truths, strict=True))
            distances = [gospa(*pair, CUTOFF_DEG) for pair in pairs]
            scored += list(zip(pairs, distances, strict=True))[: len(runs[0])]
            cells += [degrees(rms(distances)), degrees(float(np.median(distances)))]
        ids = [{track["id"] for frame in each for track in frame["tracks"]} for each in runs]
        kept = sum(len(each) == len(emitters) for each in ids)
        section.require(kept == seeds, f"one id for each source, {name}")
        rows.append([name, *cells, f"{kept} of {seeds}"])
    header = ["scene", "tracks, rms", "median", "detections, rms", "median", "one id a source"]
    section.table(f"GOSPA over every frame of {seeds} runs:", header, rows)
    if run.rivals:
        job = {"frames": [pair for pair, _ in scored], "cutoff": CUTOFF_DEG}
        (theirs,) = run.rivals.call("gospa", [job])
        agree = np.isclose(theirs, [distance for _, distance in scored], rtol=0, atol=1e-9)
        section.require(agree.all(), "agreement with Stone Soup's GOSPA")
        section.parts.append(
            f"Stone Soup's GOSPA gives the same within 1e-9 in {agree.sum():,} of the "
            f"{len(agree):,} scores of each scene's first run."
        )

    def draw(figure: Any) -> None:
        panels = figure.subplots(1, len(_DRAWN))
        for axes, name in zip(panels, _DRAWN, strict=True):
            _draw_run(axes, examples[name])
            axes.set(title=name, xlabel="time, s")
        panels[0].set_ylabel("azimuth, degrees")
        panels[0].legend()

    section.draw = draw
    return section


def _truth_deg(emitters: list[dict[str, Any]], t_s: float) -> list[float]:
    return [
        one["az_deg"]
        + one.get("rate_deg_s", 0) * t_s
        + one.get("swing_deg", 0) * np.sin(2 * np.pi * t_s / one.get("swing_period_s", 1))
        for one in emitters
        if one.get("start_s", 0) <= t_s < one.get("stop_s", np.inf)
    ]


def _draw_run(axes: Any, frames: list[Any]) -> None:
    found = [(frame["t"], one["az_deg"]) for frame in frames for one in frame["detections"]]
    axes.plot(*np.transpose(found), ".", color="0.75", markersize=7, label="detections")
    tracks = [(f["t"], t["az_deg"], t["id"], t["coasting"]) for f in frames for t in f["tracks"]]
    t_s, az_deg, ids, coasting = np.transpose(tracks)
    for state, colour, label in [(0, OURS, "track"), (1, RIVAL, "track, coasting")]:
        axes.plot(
            t_s[coasting == state], az_deg[coasting == state], ".", ms=2, c=colour, label=label
        )
    for number in np.unique(ids):
        for end in np.flatnonzero(ids == number)[[0, -1]]:
            place = t_s[end], az_deg[end]
            axes.annotate(f"{number:.0f}", place, (-3, 4), textcoords="offset points", color=BOUND)
    axes.margins(y=0.1)

"""Real captures, against the angles that their authors give."""

import logging
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

import rtbf
from tests.doa import captures as real
from tests.doa.scenes import finder_for, line
from tools.qualification.peers import music_deg
from tools.qualification.section import BOUND, OURS, RIVAL, Run, Section, degrees, rms


def measure(run: Run) -> Section:
    """Find the directions in each capture."""
    assert run.captures
    section = Section()
    sweeps = _sweeps(section, run, run.captures)
    _calibrated(section, run.captures)
    _pluto(section, run, run.captures)
    _radar(section, run.captures)
    positions, covariance, peaks_deg = _sky(section, run.captures)

    def draw(figure: Any) -> None:
        *panels, sky = figure.subplots(1, 3)
        for axes, (day, (ours, sigmas, theirs)) in zip(panels, sweeps.items(), strict=True):
            axes.errorbar(real.SWEEP_DEG, ours, sigmas, fmt="o", color=OURS, lw=1, label="rtbf ± σ")
            axes.plot(real.SWEEP_DEG, theirs, "s", color=RIVAL, mfc="none", ms=8, label="pyArgus")
            axes.set(title=f"RFSoC, {day}", xlabel="nominal azimuth, degrees", ylim=(-40, 40))
        panels[0].set_ylabel("found less nominal, degrees")
        panels[0].legend()
        _draw_sky(sky, positions, covariance, peaks_deg)

    section.draw = draw
    return section


def _sweeps(section: Section, run: Run, folder: Path) -> dict[str, tuple[Any, Any, Any]]:
    sweeps, rows = {}, []
    for day in real.SWEEPS:
        frames = list(real.sweep(folder, day))
        found = [rtbf.directions(*frame, line(4)) for frame in frames]
        ours = np.array([each[0]["az_deg"] for each in found]) - real.SWEEP_DEG
        sigmas = np.array([each[0]["sigma_deg"] for each in found])
        theirs = music_deg(run, [np.array([frame[0] for frame in frames])], 1).ravel()
        theirs -= real.SWEEP_DEG
        sweeps[day], single = (ours, sigmas, theirs), sum(len(each) == 1 for each in found)
        section.require(single >= 12 and not rms(ours) > 1.1 * rms(theirs), f"the sweep of {day}")
        rows.append([day, f"{single} of 13", *(degrees(rms(x)) for x in (ours, theirs, sigmas))])
    section.table(
        "**An uncalibrated RFSoC line of 4**, at 13 nominal angles of unknown accuracy.",
        ["sweep", "files with one detection", "rtbf, rms", "pyArgus's MUSIC, rms", "rtbf's sigma"],
        rows,
    )
    return sweeps


def _calibrated(section: Section, folder: Path) -> None:
    rows = []
    logging.disable(logging.WARNING)
    for day in real.SWEEPS:
        for first, angles in enumerate(["−60°, −40° … 60°", "−50°, −30° … 50°"]):
            with tempfile.TemporaryDirectory() as scratch:
                error, sigma = map(rms, real.calibrated_sweep(folder, day, first, Path(scratch)))
            section.require(0.5 < sigma / error < 2, f"sigma on {day}, calibrated at {angles}")
            rows.append([day, angles, degrees(error), degrees(sigma)])
    logging.disable(logging.NOTSET)
    section.table(
        "**The same line, calibrated** on alternate angles and tried on the others.",
        ["sweep", "calibrated at", "rms error", "rms sigma"],
        rows,
    )


def _pluto(section: Section, run: Run, folder: Path) -> None:
    rows = []
    for name, test, expected in [("LTE bursts", "alive_test", 1), ("noise", "raw_capture", 0)]:
        frames = list(real.pluto_frames(folder, test))
        found = [rtbf.directions(*frame, line(2)) for frame in frames]
        section.require({len(each) for each in found} == {expected}, f"the Pluto's {name}")
        theirs = music_deg(run, [np.array([frame[0] for frame in frames])], 1).ravel()
        ours = [one["az_deg"] for each in found for one in each]
        rows.append([name, _angles(ours, 1) or "nothing", _angles(theirs, 1)])
    section.table(
        "**An ADALM-Pluto's two channels**, in frames of 65,536, taken to be half a wavelength "
        "apart. The bursts' phase difference then implies 6.5°.",
        ["capture", "rtbf", "pyArgus's MUSIC, told of one source"],
        rows,
    )


def _radar(section: Section, folder: Path) -> None:
    rows, methods = [], ("auto", "virtual_fill", "three_step", "pencil_single")
    for cut, kept in real.RADAR_CUTS.items():
        x, cells = real.radar_snapshot(folder)[:, kept], []
        for method in methods:
            arguments = real.covariance_of(x), 1, line(86)[kept]
            found = rtbf.directions(*arguments, method=method, samples=x)
            az_deg = sorted(one["az_deg"] for one in found)
            right = len(found) == 2 and np.allclose(az_deg, real.RADAR_DEG, atol=0.1)
            section.require(right or method != "auto", f"the radar's {cut} line")
            cells.append(_angles(az_deg, 2))
        rows.append(["all 86" if cut == "whole" else "the first and last 16", *cells])
    section.table(
        "**One snapshot of a radar's line**, with targets at 0° and 7°.",
        ["elements", *(f"`{method}`" for method in methods)],
        rows,
    )


def _sky(section: Section, folder: Path) -> tuple[Any, Any, Any]:
    positions, covariance = real.lofar_sky(folder)
    rows, peaks_deg = [], {}
    for method in ("capon", "bartlett", "auto"):
        options: Any = {"method": method, "elevation": True}
        found = rtbf.directions(covariance, real.SKY_SNAPSHOTS, positions, **options)
        peaks_deg[method] = [(one["az_deg"], one["el_deg"]) for one in found[:3]]
        misses_deg = real.sky_misses_deg(peaks_deg[method])
        section.require(method == "bartlett" or misses_deg.max() < 1, "LOFAR's sky within 1°")
        cells = [f"{miss:.2f}°" if miss < 3 else "not among them" for miss in misses_deg]
        rows.append([f"`{method}`", *cells])
    section.table(
        "**A LOFAR station** of 47 live antennas at 68 MHz: the distance from each source to the "
        "nearest of the three strongest detections.",
        ["method", *real.SKY_DEG],
        rows,
    )
    return positions, covariance, peaks_deg["capon"]


def _draw_sky(axes: Any, positions: Any, covariance: Any, peaks_deg: Any) -> None:
    east, north = np.meshgrid(*[np.linspace(-1, 1, 161)] * 2)
    radius = np.hypot(east, north)
    az_deg, el_deg = np.degrees([np.arctan2(east, north), np.arccos(np.minimum(radius, 1))])
    power = finder_for(positions, "capon", True).spectrum(covariance, az_deg, el_deg)
    axes.imshow(np.where(radius < 1, power, np.nan), "Greys", origin="lower", extent=(-1, 1, -1, 1))
    axes.plot(*_projected(peaks_deg), "o", color=OURS, mfc="none", ms=11)
    places = _projected(list(real.SKY_DEG.values())).T
    for name, place in zip(real.SKY_DEG, places, strict=True):
        axes.annotate(name, place, (-8, 9), textcoords="offset points", color=BOUND)
    axes.set(title="LOFAR, by Capon", xlabel="east", ylabel="north")
    axes.set(xticks=[-1, 0, 1], yticks=[-1, 0, 1])
    axes.grid(False)


def _projected(directions_deg: Any) -> Any:
    az, el = np.radians(directions_deg).T
    return np.cos(el) * np.array([np.sin(az), np.cos(az)])


def _angles(values: Any, digits: int) -> str:
    return ", ".join(f"{value:z.{digits}f}°" for value in values).replace("-", "−")

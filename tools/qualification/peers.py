"""The default direction finder beside pyArgus's MUSIC, on the same covariances."""

from typing import Any

import numpy as np

from tests.doa.scenes import Scene, finder_for, line, sampled, waves
from tools.qualification.section import BOUND, OURS, RIVAL, Run, Section, degrees, rms

_SNAPSHOTS = 256
_SCAN_DEG = np.arange(-90, 90.1, 0.5)
# The elements, the azimuths, each source's level against the first, and whether they are coherent.
_CASES = {
    "one source, 4 elements": (4, [20.3], [0], False),
    "two sources 6.4° apart, 8 elements": (8, [10.2, 16.6], [0, 0], False),
    "echo 6 dB down at 15°, 8 elements": (8, [10.2, 25.2], [0, -6], True),
}


def music_deg(run: Run, stacks: list[np.ndarray], sources: int, smoothed: bool = False) -> Any:
    """Return pyArgus's (stacks, frames, sources) azimuths, on a half-wavelength line."""
    if run.rivals is None:
        return np.full((len(stacks), len(stacks[0]), sources), np.nan)
    shared = {"scan": waves(line(stacks[0].shape[-1]), _SCAN_DEG), "sources": sources}
    jobs = [{"covariances": stack, "smoothed": smoothed, **shared} for stack in stacks]
    return np.interp(run.rivals.call("music", jobs), np.arange(len(_SCAN_DEG)), _SCAN_DEG)


def measure(run: Run) -> Section:
    """Sweep the SNR in each case."""
    section, frames, snrs_db = Section(), run.trials(200, 80), np.arange(-10, 21, 5)
    curves, rows = {}, []
    for name, (elements, az_deg, levels_db, coherent) in _CASES.items():
        rng, finder = np.random.default_rng(0), finder_for(line(elements), sources=len(az_deg))
        scenes = [Scene(line(elements), az_deg, snr + np.array(levels_db)) for snr in snrs_db]
        stacks, ours = [], []
        for scene in scenes:
            scene.coherent = coherent
            truth = scene.covariance()
            stacks.append(np.array([sampled(rng, truth, _SNAPSHOTS) for _ in range(frames)]))
            found = finder.find_each(stacks[-1], _SNAPSHOTS).detections()
            ours.append(rms([np.sort([one["az_deg"] for one in each]) - az_deg for each in found]))
        theirs = [rms(each - az_deg) for each in music_deg(run, stacks, len(az_deg), coherent)]
        bounds = [rms(scene.bound_deg(_SNAPSHOTS)) for scene in scenes]
        curves[name] = ours, theirs, bounds
        for snr_db, *figures in zip(snrs_db, *curves[name], strict=True):
            efficient = figures[0] <= 1.25 * figures[2]
            section.require(efficient or snr_db < 0, f"the bound at {snr_db} dB, {name}")
            if snr_db in (-10, 0, 20):
                rows.append([name, f"{snr_db} dB".replace("-", "−"), *map(degrees, figures)])
    caption = f"Rms error in {frames} frames of {_SNAPSHOTS} snapshots."
    section.table(caption, ["case", "SNR", "rtbf", "pyArgus", "bound"], rows)

    def draw(figure: Any) -> None:
        panels = figure.subplots(1, len(curves), sharey=True)
        for axes, (name, (ours, theirs, bounds)) in zip(panels, curves.items(), strict=True):
            axes.semilogy(snrs_db, bounds, color=BOUND, linewidth=1, label="Cramér-Rao bound")
            axes.semilogy(snrs_db, theirs, "s--", color=RIVAL, mfc="none", label="pyArgus, MUSIC")
            axes.semilogy(snrs_db, ours, "o", color=OURS, markersize=4, label="rtbf")
            axes.set(title=name, xlabel="SNR per element, dB")
        panels[0].set_ylabel("rms error, degrees")
        panels[0].legend()

    section.draw = draw
    return section

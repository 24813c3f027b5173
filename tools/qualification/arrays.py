"""The default direction finder against the bound, on arrays of every kind."""

import numpy as np

from tests.doa.scenes import ARRAYS, close_scenes, finder_for, line, sampled
from tools.qualification.section import Run, Section

_KINDS = {
    "lines of 2, 3, 4, 5, 8 and 16": [name for name in ARRAYS if name.startswith("line")],
    "circles of 5 and 8": ["circle5", "circle8"],
    "4×4 grid, both angles": ["grid4x4"],
    "three subarrays, even and uneven": ["even", "uneven"],
}


def measure(run: Run) -> Section:
    """Score every array, and count the detections in noise."""
    section, frames, rows = Section(), run.trials(1000, 100), []
    for kind, names in _KINDS.items():
        scores = []
        for name in names[-1:] if run.quick else names:
            finder = finder_for(ARRAYS[name])
            for count in range(1, min(len(ARRAYS[name]), 2 if run.quick else 4)):
                scenes = close_scenes(name, count)
                scores += [scene.score(finder, snapshots, frames) for scene, snapshots in scenes]
        counted, worst = min(s.counted for s in scores), max(s.over_bound for s in scores)
        covered = [score.covered for score in scores]
        section.require(counted >= 0.95 and worst <= 1.25, f"1.25 times the bound on {kind}")
        span = f"{min(covered):.1%} to {max(covered):.1%}"
        rows.append([kind, len(scores), f"{counted:.1%}", f"{worst:.2f}", span])
    header = ["array", "cases", "counted right, worst", "error ÷ bound, worst", "within two sigma"]
    section.table(f"Each case has {frames:,} frames.", header, rows)

    sizes, frames = (2, 3, 4, 5, 8, 16), run.trials(4000, 100)
    shares = {
        snapshots: max(_false_share(size, snapshots, frames) for size in sizes)
        for snapshots in (1, 30, 300, 65536)
    }
    section.require(max(shares.values()) <= 0.01, "under 1% of false detections")
    section.table(
        f"Noise alone, differing by ±2 dB between channels. This is the worst of the lines above, "
        f"in {frames:,} frames each.",
        ["snapshots", *(f"{snapshots:,}" for snapshots in shares)],
        [["frames with a detection", *(f"{share:.2%}" for share in shares.values())]],
    )
    return section


def _false_share(size: int, snapshots: int, frames: int) -> float:
    rng = np.random.default_rng(0)
    levels = 10 ** rng.uniform(-0.2, 0.2, (frames, size))
    stack = np.array([sampled(rng, np.diag(level), snapshots) for level in levels])
    return float(np.mean(np.diff(finder_for(line(size)).find_each(stack, snapshots).starts) > 0))

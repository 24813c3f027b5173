"""Faulty arrays, healthy ones, crowds, and calibration by turning."""

import logging
import tempfile
from pathlib import Path

import numpy as np

from tests.calibrate import faults, roofs
from tests.calibrate.bench import calibrated
from tests.doa.crowds import crowd_errors
from tools.qualification.section import Run, Section, degrees, rms


def measure(run: Run) -> Section:
    """Run each sweep."""
    section = Section()
    logging.disable(logging.WARNING)
    try:
        _faults(section, run)
        _crowds(section, run)
        with tempfile.TemporaryDirectory() as folder:
            _turns(section, run, Path(folder))
    finally:
        logging.disable(logging.NOTSET)
    return section


def _faults(section: Section, run: Run) -> None:
    seeds, rows, arrays = range(1000, 1000 + run.trials(50, 2)), [], faults.ARRAYS.values()
    for kind, flag in faults.FLAGS.items():
        runs = np.array([[faults.outcome(kind, places, n) for n in seeds] for places in arrays])
        section.require(runs.any(axis=2).mean() >= 0.95, f"95% of runs with the fault `{kind}`")
        shares = (*runs.any(axis=2).mean(axis=1), runs[..., 0].mean())
        rows.append([kind, f"`{flag}`", *(f"{share:.0%}" for share in shares)])
    section.table(
        f"Runs that end with the right tracks or with the flag, of {len(seeds)} on each array:",
        ["fault", "flag", *faults.ARRAYS, "right tracks, on all four"],
        rows,
    )
    seeds = range(1000, 1000 + run.trials(250, 5))
    shares = tuple(np.mean([faults.false_flags(places, n) for n in seeds]) for places in arrays)
    section.require(np.mean(shares) < 0.01, "flags on under 1% of healthy frames")
    section.table(
        f"Frames with any flag, on {len(seeds)} healthy arrays of each kind:",
        list(faults.ARRAYS),
        [[f"{share:.1%}" for share in shares]],
    )


def _crowds(section: Section, run: Run) -> None:
    rows, seeds = [], run.trials(5, 1)
    for scene in [(False, -15, 10_000, 0), (False, -20, 4096, 3), (True, -15, 10_000, 3)]:
        cells = []
        for method in ("auto", "ml", "capon"):
            sigmas_off, _ = crowd_errors(range(100, 100 + seeds), *scene, method)
            wrong = np.mean(sigmas_off > 3)
            section.require(wrong <= 0.1 or method != "auto", "one wrong detection in ten")
            cells.append(f"{len(sigmas_off) / seeds:.0f}, {wrong:.0%}")
        elevation, snr_db, snapshots, error_deg = scene
        angles = "both" if elevation else "azimuth"
        rows.append([angles, f"−{-snr_db} dB", f"{snapshots:,}", f"{error_deg}°", *cells])
    section.table(
        "**Thirty weak sources on 24 scattered antennas:** how many are detected, and the share of "
        f"those that are over three sigma from any, in {seeds} scenes.",
        ["angles", "SNR, ±5 dB", "snapshots", "phase errors", "`auto`", "`ml`", "`capon`"],
        rows,
    )


def _turns(section: Section, run: Run, folder: Path) -> None:
    rows, count = [], run.trials(5, 1)
    for name, duty in [("steady", 1.0), ("20 ms, five times a second", 0.1)]:
        runs = []
        for roof in map(roofs.Roof, range(100, 100 + count)):
            roofs.save_turn(folder, roof, duty)
            calibrated(roofs.pipeline_in(folder), "--bearing", 40, "-o", folder / "cal.json")
            runs.append(roofs.tried(folder, roof, roof.rng.uniform(-180, 180, 100)))
        errors, sigmas, counts, _ = np.swapaxes(runs, 0, 1)
        worst, single = max(map(rms, errors)), np.mean(counts == 1, axis=1).min()
        section.require(worst < 0.8 and single >= 0.9, f"a turn with a beacon that is {name}")
        rows.append([name, *map(degrees, (rms(errors), worst, rms(sigmas))), f"{single:.0%}"])
    section.table(
        f"**After one uneven turn of 20 s**, on {count} roofs, at 100 random bearings each.",
        ["beacon", "rms error", "on the worst roof", "rms sigma", "one source counted, worst"],
        rows,
    )

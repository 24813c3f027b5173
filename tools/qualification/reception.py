"""Adaptive beams in random scenes, through a whole pipeline, beside textbook MVDR and pyArgus."""

import itertools
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.io import loadmat

from tests.beam.runs import (
    FRAME,
    LEVEL,
    RATE_HZ,
    Mixed,
    air,
    loss_db,
    moving,
    processor,
    receive,
    signal,
    sinr_db,
)
from tests.beam.scenes import circle, gaussian, line, wave
from tools.qualification.section import Run, Section

_SIZES = (2, 3, 4, 5, 6, 8, 12, 16)
_KINDS = ("noise", "qpsk", "fm")
_SIGNAL_DB = 15


class Trial(NamedTuple):
    """A scene, the array that rtbf is told of, and its beam. `tables` are the pipeline's others."""

    mixed: Mixed
    positions: np.ndarray
    beam: dict[str, Any]
    tables: dict[str, Any] | None = None


class Score(NamedTuple):
    """Losses in dB, and for each frame the error of `sinr_db` and whether it has a flag."""

    ours: float
    textbook: float
    errors_db: list[float]
    flagged: list[bool]


Maker = Callable[[np.random.Generator, int], Trial]


def _array(rng: np.random.Generator) -> tuple[np.ndarray, float]:
    """Return a half-wavelength line or a circle, and a direction to look in."""
    size = int(rng.choice(_SIZES))
    if size < 3 or rng.random() < 0.5:
        return line(size), rng.uniform(-30, 30)
    return circle(size, max(0.22 / np.sin(np.pi / size), 0.35 * (size > 3))), rng.uniform(-180, 180)


def _in_the_lobe(error_deg: float, duty: float = 1.0) -> Maker:
    def make(rng: np.random.Generator, length: int) -> Trial:
        positions, az_deg = _array(rng)
        look, fall_db = wave(positions, az_deg), rng.uniform(2, 4.5)
        tried = moving(positions, az_deg + rng.choice([-1, 1]) * np.arange(0, 90, 0.05))
        near = tried[np.argmax(abs(tried @ look.conj()) < len(look) * 10 ** (-fall_db / 20))]
        errors = np.exp(1j * np.radians(error_deg) * rng.standard_normal(len(look)))
        wanted, other = (signal(rng, kind, length) for kind in rng.choice(_KINDS, 2))
        period = int(rng.uniform(0.03, 0.25) * length)
        wanted *= (np.arange(length) + rng.integers(period)) % period < duty * period
        level_db = _SIGNAL_DB + rng.uniform(-3, 25)
        mixed = air(rng, (errors * look, _SIGNAL_DB, wanted), (errors * near, level_db, other))
        return Trial(mixed, positions, {"az_deg": az_deg, "adapt": "gsc"})

    return make


def _blind(levels_db: Callable[[np.random.Generator], Any], last: str | None = None) -> Maker:
    """The first of the levels is the wanted signal's. `last` fixes the kind of the last signal."""

    def make(rng: np.random.Generator, length: int) -> Trial:
        levels = _SIGNAL_DB + np.array(levels_db(rng))
        size, kinds = rng.choice([n for n in _SIZES if n >= len(levels)]), rng.permutation(_KINDS)
        kinds = [*kinds[: len(levels) - 1], last or kinds[-1]]
        responses = gaussian(rng, len(levels), size)
        responses *= np.sqrt(size) / np.linalg.norm(responses, axis=1, keepdims=True)
        signals = (signal(rng, kind, length) for kind in kinds)
        mixed = air(rng, *zip(responses, levels, signals, strict=True))
        return Trial(mixed, line(size), {"adapt": "blind", "rank": int(sum(levels >= levels[0]))})

    return make


def _subarrays(rng: np.random.Generator, length: int) -> Trial:
    positions, groups = line(12), np.arange(12).reshape(4, 3)
    levels = [(11, 0, rng.choice(_KINDS)), (-37, 35, "noise"), (46, 30, "noise")]
    mixed = air(rng, *[(wave(positions, az), db, signal(rng, k, length)) for az, db, k in levels])
    mix = np.kron(np.eye(4), np.ones(3)) * wave(positions, 11).conj() / np.sqrt(3)
    wanted, *jammers = (10 ** (db / 20) * mix @ wave(positions, az) for az, db, _ in levels)
    background = np.eye(4) + sum(np.outer(each, each.conj()) for each in jammers)
    best_db = 10 * np.log10(np.vdot(wanted, np.linalg.solve(background, wanted)).real)
    tables = {"subarrays": {"groups": groups.tolist(), "az_deg": 11}}
    return Trial(mixed._replace(best_db=best_db), positions, {"az_deg": 11, "adapt": "gsc"}, tables)


def _restless(moves: bool) -> Maker:
    """The loss is against the best beam with no interferer at all."""

    def make(rng: np.random.Generator, length: int) -> Trial:
        positions, az_deg = _array(rng)
        wanted, other = (signal(rng, kind, length) for kind in rng.choice(_KINDS, 2))
        start_deg, moments = az_deg + (35 if positions[0, 1] == 0 else 70), np.arange(length)
        if not moves:
            period = int(rng.uniform(0.1, 3) * FRAME)
            other *= moments % period < 0.2 * period
        path = moving(positions, start_deg + moves * 20 * moments / RATE_HZ)
        mixed = air(rng, (wave(positions, az_deg), _SIGNAL_DB, wanted), (path, 40, other))
        return Trial(mixed, positions, {"az_deg": az_deg, "adapt": "gsc"})

    return make


# Each row's scenes, and the share of them that must be within so many dB.
ROWS: dict[str, tuple[Maker, float, float]] = {
    "an interferer in the main lobe": (_in_the_lobe(0), 0.95, 3),
    "the same, with 3° rms phase errors": (_in_the_lobe(3), 0.9, 3),
    "the same, the signal on the air 2% of the time": (_in_the_lobe(3, 0.02), 0.9, 3),
    "blind, under a jammer 25 dB stronger": (_blind(lambda _: [0, 25], "noise"), 0.9, 2),
    "blind; noise, QPSK and FM, 3 dB apart": (
        _blind(lambda rng: rng.permutation([0, 3, 6])),
        0.9,
        2,
    ),
    "blind, the weakest of three": (
        _blind(lambda rng: [0, *rng.uniform([3, 15], [12, 25])]),
        0.9,
        2,
    ),
    "four subarrays, two jammers": (_subarrays, 1.0, 1),
    "a jammer that moves at 20°/s": (_restless(True), 0.0, 3),
    "a jammer that pulses": (_restless(False), 0.0, 3),
}


def measure(run: Run) -> Section:
    """Score each kind of scene, and then the beams' accounts of themselves."""
    section, rows, scores = Section(), [], []
    count, length = run.trials(60, 2), FRAME * run.trials(16, 4)
    for number, (name, (make, share, within_db)) in enumerate(ROWS.items()):
        trials = (make(np.random.default_rng([number, seed]), length) for seed in range(count))
        own, jobs = zip(*((_score(each), _job(each)) for each in trials), strict=True)
        theirs = np.full(count, np.nan)
        if run.rivals and jobs[0]:  # the scenes are too large to keep, so they are made again
            for seed, (real, imag) in enumerate(
                np.array(r) for r in run.rivals.call("mvdr", [*jobs])
            ):
                mixed = make(np.random.default_rng([number, seed]), length).mixed
                weights = (real + 1j * imag).reshape(len(real), -1)
                theirs[seed] = _loss_of(weights, jobs[seed]["steering"], mixed)
        losses_db = np.array([[each.ours for each in own], [each.textbook for each in own], theirs])
        shares = [
            f"{np.mean(row < within_db):.0%}" if np.isfinite(row).all() else "–"
            for row in losses_db
        ]
        section.require(np.mean(losses_db[0] < within_db) >= share, f"{share:.0%} of {name}")
        rows.append([name, f"{within_db} dB", *shares, f"{max(np.median(losses_db[0]), 0):.2f} dB"])
        scores += own
    header = ["scenes", "a loss under", "rtbf", "textbook MVDR", "pyArgus", "rtbf's median loss"]
    section.table(f"Each row has {count} scenes.", header, rows)

    errors_db = np.concatenate([each.errors_db for each in scores])
    bad = [flag for each in scores if each.ours > 10 for flag in each.flagged]
    good = [flag for each in scores if each.ours < 1 for flag in each.flagged]
    section.require(np.mean(abs(errors_db) < 1.5) >= 0.9, "sinr_db within 1.5 dB in 90% of frames")
    section.require(not bad or np.mean(bad) >= 0.95, "a flag in 95% of frames that lose 10 dB")
    section.table(
        "What the beams said of themselves, in all those scenes:",
        ["frames", "how many", "share"],
        [
            [
                "with the signal: `sinr_db` within 1.5 dB",
                f"{len(errors_db):,}",
                f"{np.mean(abs(errors_db) < 1.5):.1%}",
            ],
            [
                "of scenes that lose over 10 dB: flagged",
                f"{len(bad):,}",
                f"{np.mean(bad or 1):.1%}",
            ],
            ["of scenes that lose under 1 dB: flagged", f"{len(good):,}", f"{np.mean(good):.1%}"],
        ],
    )
    if run.captures:
        _real(section, run.captures / "rfsoc-line4", run.quick)
    return section


def _frames(values: np.ndarray) -> np.ndarray:
    return values.reshape(-1, FRAME, *values.shape[1:])


def _score(trial: Trial) -> Score:
    mixed = trial.mixed
    output, reports = receive(mixed.samples, trial.positions, trial.beam, **trial.tables or {})
    parts = zip(reports, _frames(output), _frames(mixed.wanted), strict=True)
    heard = [(report, sinr_db(part, wanted)) for report, part, wanted in parts if wanted.any()]
    errors_db = [np.inf if r["sinr_db"] is None else r["sinr_db"] - truth for r, truth in heard]
    textbook_db = np.nan
    if job := _job(trial):
        weights = np.linalg.solve(job["covariances"], job["steering"][:, None])[..., 0]
        textbook_db = _loss_of(weights, job["steering"], mixed)
    flagged = [bool(report["flags"]) for report, _ in heard]
    return Score(loss_db(output, mixed), textbook_db, errors_db, flagged)


def _job(trial: Trial) -> dict[str, np.ndarray] | None:
    """Return what MVDR needs, where it can be used: on elements, with a direction."""
    if "az_deg" not in trial.beam or trial.tables:
        return None
    frames = _frames(trial.mixed.samples).astype(complex)
    covariances = frames.transpose(0, 2, 1) @ frames.conj() / FRAME
    return {"covariances": covariances, "steering": wave(trial.positions, trial.beam["az_deg"])}


def _loss_of(weights: np.ndarray, steering: np.ndarray, mixed: Mixed) -> float:
    """Return the loss of each frame's weights, scaled to unit gain in the look direction."""
    rows = weights.conj() / (weights.conj() @ steering)[:, None]
    return loss_db((_frames(mixed.samples) @ rows[:, :, None]).ravel(), mixed)


def _real(section: Section, folder: Path, quick: bool) -> None:
    rows = []
    for sweep, level_db in itertools.product(("2024-10-15", "2025-01-14"), (0, 20)):
        gains_db = np.array(list(real_gains_db(folder / sweep, level_db, 17 if quick else 1)))
        section.require(np.median(gains_db) >= 20, f"20 dB off a real interferer in {sweep}")
        share = f"{np.mean(gains_db > 20):.0%}"
        rows.append(
            [sweep, f"{level_db} dB", len(gains_db), f"{np.median(gains_db):.0f} dB", share]
        )
    section.table(
        "Real signals: the gain in signal to interference ratio over the plain beam.",
        ["sweep", "interferer against signal", "pairs", "median", "over 20 dB"],
        rows,
    )


def real_gains_db(folder: Path, level_db: float, step: int = 1) -> Iterator[float]:
    """Add two files a beamwidth apart, one shifted in frequency, and steer to the other."""
    files = {az: loadmat(folder / f"{az}.mat")["rawData"] for az in range(-60, 61, 10)}
    files = {az: x / np.sqrt(np.mean(abs(x) ** 2)) for az, x in files.items()}
    count = len(files[0])
    shift = 10 ** (level_db / 20) * np.exp(2j * np.pi * 400 * np.arange(count) / count)[:, None]
    pairs = [p for p in itertools.permutations(files, 2) if np.ptp(np.sin(np.radians(p))) > 0.44]
    for wanted_deg, other_deg in pairs[::step]:
        wanted, other = files[wanted_deg], files[other_deg] * shift
        pipeline = processor(line(4), {"az_deg": wanted_deg, "adapt": "gsc"}, frame=count)
        adapted, plain = (
            np.linalg.norm(wanted @ w.conj()) / np.linalg.norm(other @ w.conj())
            for w in (
                pipeline.push((wanted + other) * LEVEL).weights["a"],
                wave(line(4), wanted_deg),
            )
        )
        yield 20 * np.log10(adapted / plain)

"""The GSC against the optimum, and monopulse against the bound."""

from typing import Any

import numpy as np

from rtbf.array.manifold import manifold
from rtbf.beam.former import BeamFormer
from tests.beam.scenes import bound_deg, exact, line, sampled, sinr_loss_db, wave
from tools.qualification.section import BOUND, OTHER, OURS, RIVAL, Run, Section, degrees, rms

_LINE = line(16)
_SNRS_DB = np.arange(-20, 31, 10)
_JAMMERS_DEG = (-17.3, -4.4, -1.2, 5.2, 8.4, 21.5)
_TARGET_DEG = 2.0


def measure(run: Run) -> Section:
    """Sweep the wanted signal's level, and then the jammer's place."""
    section = Section()
    sinrs_db = np.array([_sinrs_db(run, snr_db) for snr_db in _SNRS_DB])
    losses_db = (sinrs_db[:, 3] - sinrs_db[:, 0])[_SNRS_DB <= 20]
    section.require(losses_db.max() < 3, "SINR within 3 dB of the optimum, up to 20 dB")
    section.table(
        "Median output SINR, in dB:",
        ["signal per element", "rtbf's GSC", "pyArgus's MVDR", "fixed beam", "optimum"],
        [
            [text.replace("-", "−") for text in (f"{snr_db} dB", *(f"{x:.1f}" for x in row))]
            for snr_db, row in zip(_SNRS_DB, sinrs_db, strict=True)
        ],
    )
    errors_deg = np.array([_monopulse_deg(run, jammer_deg) for jammer_deg in _JAMMERS_DEG])
    ratios = errors_deg[:, 0] / errors_deg[:, 2]
    outside_the_beam = np.abs(_JAMMERS_DEG) > 3.2
    section.require(ratios[outside_the_beam].max() <= 1.35, "monopulse within 1.35 times the bound")
    section.table(
        "Monopulse's rms error:",
        ["jammer", "rtbf, adapted", "textbook, fixed beams", "bound", "rtbf ÷ bound"],
        [
            [f"{jammer_deg}°".replace("-", "−"), *map(degrees, row), f"{ratio:.2f}"]
            for jammer_deg, row, ratio in zip(_JAMMERS_DEG, errors_deg, ratios, strict=True)
        ],
    )

    def draw(figure: Any) -> None:
        left, right = figure.subplots(1, 2)
        left.plot(_SNRS_DB, sinrs_db[:, 3], color=BOUND, linewidth=1, label="optimum")
        left.plot(_SNRS_DB, sinrs_db[:, 0], "o", color=OURS, label="rtbf's GSC")
        left.plot(_SNRS_DB, sinrs_db[:, 1], "s--", color=RIVAL, mfc="none", label="pyArgus, MVDR")
        left.plot(_SNRS_DB, sinrs_db[:, 2], "^:", color=OTHER, label="fixed beam")
        left.set(title="Nulling", xlabel="signal per element, dB", ylabel="output SINR, dB")
        right.semilogy(_JAMMERS_DEG, errors_deg[:, 1], "^", color=OTHER, label="fixed beams")
        right.semilogy(_JAMMERS_DEG, errors_deg[:, 0], "o", color=OURS, label="rtbf, adapted")
        right.semilogy(_JAMMERS_DEG, errors_deg[:, 2], "_", color=BOUND, ms=18, label="bound")
        right.set(title="Monopulse", xlabel="jammer's azimuth, degrees")
        right.set_ylabel("rms error, degrees")
        left.legend()
        right.legend()

    section.draw = draw
    return section


def _sinrs_db(run: Run, snr_db: float) -> Any:
    """Return the median SINR of our weights, pyArgus's, the fixed beam's and the optimum."""
    rng, look, snapshots = np.random.default_rng(0), wave(_LINE, 0), 4096
    errors = np.exp(1j * np.radians(5) * rng.standard_normal((run.trials(200, 10), 16)))
    backgrounds = [exact(16, (error * wave(_LINE, 19.4), 30)) for error in errors]
    covariances = [
        sampled(rng, background + exact(16, (error * look, snr_db)) - np.eye(16), snapshots)
        for background, error in zip(backgrounds, errors, strict=True)
    ]
    former = BeamFormer(manifold(_LINE), adapt=True)
    ours = [former.form(covariance, snapshots, 0).weights for covariance in covariances]
    theirs = np.full(errors.shape, np.nan)
    if run.rivals:
        job = {"covariances": np.array(covariances), "steering": look}
        real, imag = np.array(run.rivals.call("mvdr", [job])[0])
        theirs = real + 1j * imag
    rows = []
    for wanted, background, *weights in zip(errors * look, backgrounds, ours, theirs, strict=True):
        best_db = snr_db + 10 * np.log10(np.vdot(wanted, np.linalg.solve(background, wanted)).real)
        losses_db = [sinr_loss_db(each, wanted, background) for each in (*weights, look)]
        rows.append(best_db - np.array([*losses_db, 0]))
    return np.median(rows, axis=0)


def _monopulse_deg(run: Run, jammer_deg: float) -> tuple[float, float, float]:
    """Return the rms error of our adapted beams and of the textbook's fixed ones, and the bound."""
    rng, snapshots = np.random.default_rng(0), 256
    sources = [(_TARGET_DEG, 0, 0), (jammer_deg, 0, 30)]
    truth = exact(16, *[(wave(_LINE, az_deg), level_db) for az_deg, _, level_db in sources])
    former = BeamFormer(manifold(_LINE), adapt=True, monopulse=True)
    slope, estimates = 2j * np.pi * _LINE[:, 0], []
    for _ in range(run.trials(400, 60)):
        covariance = sampled(rng, truth, snapshots)
        ratio = np.vdot(slope, covariance.sum(axis=1)).real / covariance.sum().real
        plain_deg = np.degrees(np.arcsin(np.clip(ratio / np.mean(np.abs(slope) ** 2), -1, 1)))
        estimates.append((former.form(covariance, snapshots, 0).monopulse_az_deg, plain_deg))
    ours, plain = np.array(estimates, float).T - _TARGET_DEG
    return rms(ours), rms(plain), float(bound_deg(_LINE, sources, snapshots)[0])

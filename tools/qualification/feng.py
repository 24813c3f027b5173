"""Feng's (2013) cases: the published methods, ours, and the bound."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import click
import numpy as np

from rtbf.array.manifold import manifold
from rtbf.doa.pencils.pooled import line_of, pencil_cosines
from rtbf.doa.pencils.published import averaged_cosines, multi_snapshot_cosines, three_step_cosines
from tests.doa.feng import CASES, REFERENCE_DEG, SEED, Trials
from tools.qualification.section import BOUND, OTHER, OURS, RIVAL, Run, Section, degrees

# They are called directly: through a finder, each would repeat the default's fit for its sigma.
_ESTIMATORS: dict[str, Callable[..., np.ndarray]] = {
    "pencil_averaged": averaged_cosines,
    "pencil_multi": lambda x, line, count: multi_snapshot_cosines(x.T @ x.conj(), line, count),
    "three_step": three_step_cosines,
    "pencil": lambda x, line, n: pencil_cosines(x.T @ x.conj(), line.runs, line.spacing_wl, n),
}
_METHODS = (*_ESTIMATORS, "auto")
_TRIALS = {("F", 1): 100, ("F", 30): 50}
_Results = dict[tuple[str, int], dict[str, Trials]]


def measure(run: Run) -> Section:
    """Run every method with the published phases, and the two best with random ones."""
    section, rows = Section(), []
    for name, case in CASES.items():
        angles = ", ".join(f"{az_deg:g}°" for az_deg in case.az_deg).replace("-", "−")
        errors = f"±{case.phase_error_deg:g}°" if case.phase_error_deg else "none"
        sizes = f"5×{case.size}", case.spacing_wl, case.pitch_wl
        rows.append([name, *sizes, angles, f"{case.snr_db} dB", errors])
    header = ["case", "elements", "spacing, λ", "pitch, λ", "directions", "SNR", "phase errors"]
    section.table("The cases:", header, rows)
    _as_published(section, _results(run, tuple(_ESTIMATORS), False))
    _table_1(section, run)
    results = _results(run, ("three_step",), True)
    _with_random_phases(section, results)
    return section


def _results(run: Run, methods: tuple[str, ...], random_phases: bool) -> _Results:
    keys = [("B", 1)] if run.quick else list(REFERENCE_DEG)
    return {
        key: _trials(key, run.trials(_TRIALS.get(key, 200), 60), methods, random_phases)
        for key in keys
    }


def _trials(
    key: tuple[str, int], trials: int, methods: tuple[str, ...], random_phases: bool
) -> dict[str, Trials]:
    """Only the default has to count its sources."""
    case, snapshots = CASES[key[0]], key[1]
    click.echo(f"Case {key[0]}, {trials} trials of {snapshots}", err=True)
    ours = case.run("auto", snapshots, trials, random_phases, None)
    line, rng, cosines = line_of(manifold(case.positions)), np.random.default_rng(SEED), []
    assert line
    for _ in range(trials):
        x = line.arrange_samples(case.draw(rng, snapshots, random_phases)[0])
        cosines.append([_ESTIMATORS[method](x, line, 2) for method in methods])
    az_deg = np.sort(np.degrees(np.arcsin(np.clip(np.array(cosines) * line.axis[0], -1, 1))))
    errors = dict(zip(methods, np.swapaxes(az_deg - case.az_deg, 0, 1), strict=True))
    return {name: replace(ours, errors=each) for name, each in errors.items()} | {"auto": ours}


def _as_published(section: Section, results: _Results) -> None:
    rows = []
    for key, found in results.items():
        for method in ("pencil_averaged", "pencil"):
            ratio = found[method].rms_deg / REFERENCE_DEG[key][method]
            section.require(abs(ratio - 1) <= 0.25, f"`{method}` near its reference in {key}")
        ratio = found["three_step"].rms_deg / REFERENCE_DEG[key]["three_step"]
        section.require(key[0] not in "BDE" or ratio <= 1.5, f"`three_step` in {key}")
        _require_the_best(section, key, found)
        errors = [degrees(found[method].rms_deg) for method in _METHODS]
        rows.append([*key, *errors, degrees(found["auto"].bound_deg)])
    header = ["case", "snapshots", *(f"`{method}`" for method in _METHODS), "bound"]
    section.table("Rms error with the published phases:", header, rows)

    def draw(figure: Any) -> None:
        axes = figure.subplots()
        labels = [f"{name}, {snapshots}" for name, snapshots in results]
        for method, style, colour, label in [
            ("pencil_averaged", "^", OTHER, "averaged pencil, as published"),
            ("pencil_multi", "x", OTHER, "multi-snapshot pencil, as published"),
            ("three_step", "s", RIVAL, "three-step, as published"),
            ("auto", "o", OURS, "rtbf's default"),
        ]:
            errors = [found[method].rms_deg for found in results.values()]
            axes.semilogy(labels, errors, style, color=colour, label=label)
        bounds = [found["auto"].bound_deg for found in results.values()]
        axes.semilogy(labels, bounds, "_", color=BOUND, markersize=26, label="Cramér-Rao bound")
        axes.set(xlabel="case, snapshots", ylabel="rms error, degrees")
        figure.legend(loc="outside right center")

    section.draw = draw


def _with_random_phases(section: Section, results: _Results) -> None:
    rows = []
    for key, found in results.items():
        _require_the_best(section, key, found)
        ours, theirs = found["auto"], found["three_step"]
        half_period_deg = np.degrees(0.5 / CASES[key[0]].pitch_wl)
        half_period_deg /= np.cos(np.radians(CASES[key[0]].az_deg))
        cells: list[object] = [*key]
        for trials in (theirs, ours):
            lost = np.any(np.abs(trials.errors) > half_period_deg, axis=1).mean()
            cells += [degrees(trials.rms_deg), f"{lost:.0%}"]
        rows.append([*cells, f"{ours.rms_deg / ours.bound_deg:.2f}", f"{ours.covered:.0%}"])
    header = ["case", "snapshots", "`three_step`", "on a wrong lobe", "`auto`", "on a wrong lobe"]
    header += ["`auto` ÷ bound", "within two sigma"]
    section.table("Rms error with phases drawn anew for each trial:", header, rows)


def _require_the_best(section: Section, key: tuple[str, int], found: dict[str, Trials]) -> None:
    """Case C's bound leaves out its phase errors, so a reference figure stands in for it."""
    ours = found["auto"]
    limit_deg = REFERENCE_DEG[key]["auto"] if key[0] == "C" else ours.bound_deg
    section.require(ours.rms_deg <= 1.25 * limit_deg, f"1.25 times the bound in {key}")
    section.require(ours.rms_deg < found["three_step"].rms_deg, f"beating `three_step` in {key}")


def _table_1(section: Section, run: Run) -> None:
    case, trials = CASES["A"], run.trials(400, 100)
    rows = [["Feng's Table 1, 30 snapshots", "0.036°, 2.297°", "0.18, 0.29"]]
    for method in ("pencil_single", "auto"):
        found = case.run(method, 1, trials)
        means, variances = found.errors.mean(axis=0), found.errors.var(axis=0)
        section.require(np.abs(means).max() < 0.35 and variances.max() < 0.5, "Table 1")
        shown = ", ".join(f"{mean:.3f}°" for mean in means + case.az_deg).replace("-", "−")
        rows.append([f"`{method}`, {trials:,} snapshots", shown, _pair(variances)])
    rows.append(["truth and bound", "0°, 2.3°", _pair(found.bounds[0] ** 2)])
    header = ["estimates", "mean", "variance, deg²"]
    section.table("Case A, one snapshot at a time:", header, rows)


def _pair(values: np.ndarray) -> str:
    return ", ".join(degrees(value).removesuffix("°") for value in values)

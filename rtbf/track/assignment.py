"""Which detection goes to which target."""

import importlib

import numpy as np

from rtbf.stream.frame import Detection
from rtbf.track.target import Fit, Target

# Leaving a target and a detection apart costs more than any fit within a gate.
_APART = 150.0

# For each target that has a detection: the detection's index, and how it fits.
Pairs = dict[Target, tuple[int, Fit]]


def load_solver() -> None:
    """Import the solver, which takes some tenths of a second."""
    importlib.import_module("scipy.optimize")


def assign(targets: list[Target], detections: list[Detection], heading_deg: float) -> Pairs:
    """Return the pairing of least total cost, with each target and detection used at most once."""
    pairs: Pairs = {}
    wanted = 0
    for target in targets:
        best = None
        for index, detection in enumerate(detections):
            fit = target.fit(detection, heading_deg)
            if fit is not None and (best is None or fit[0] < best[1][0]):
                best = index, fit
        if best is not None:
            if wanted >> best[0] & 1:
                return _settle_contention(targets, detections, heading_deg)
            wanted |= 1 << best[0]
            pairs[target] = best
    return pairs


def _settle_contention(
    targets: list[Target], detections: list[Detection], heading_deg: float
) -> Pairs:
    from scipy.optimize import linear_sum_assignment

    fits = [[target.fit(each, heading_deg) for each in detections] for target in targets]
    costs = np.array([[_APART if fit is None else fit[0] for fit in row] for row in fits])
    rows, columns = linear_sum_assignment(costs)
    return {
        targets[row]: (column, fit)
        for row, column in zip(rows.tolist(), columns.tolist(), strict=True)
        if (fit := fits[row][column]) is not None
    }

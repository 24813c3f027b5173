"""Many frames' detections as plain arrays, and the way to and from the maps in a frame."""

import itertools
import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from rtbf.doa.search.choice import ALSO, SOURCE
from rtbf.ndarrays import FloatArray, IntArray
from rtbf.stream.frame import Detection


class Found(NamedTuple):
    """Frame n has `rows[starts[n] : starts[n + 1]]`.

    A row is (kind, az_deg, el_deg, sigma_deg, sigma_el_deg, snr_db), with NaN for None. Kind 0 is
    a detection, and a frame's come strongest first. Kind 1 is an `also` of the detection before it.
    """

    rows: FloatArray
    starts: IntArray

    def detections(self) -> list[list[Detection]]:
        """Return each frame's detections."""
        rows = self.rows.tolist()
        return [detections_of(rows[a:b]) for a, b in itertools.pairwise(self.starts.tolist())]


def detections_of(rows: Iterable[Sequence[float]]) -> list[Detection]:
    """Return the detections in one frame's rows."""
    detections: list[Detection] = []
    for kind, az_deg, el_deg, sigma_deg, sigma_el_deg, snr_db in rows:
        level = math.isnan(el_deg)
        if kind == ALSO:
            detections[-1]["also"].append({"az_deg": az_deg, "el_deg": None if level else el_deg})
        else:
            detections.append(
                {
                    "az_deg": az_deg,
                    "el_deg": None if level else el_deg,
                    "sigma_deg": sigma_deg,
                    "sigma_el_deg": None if level else sigma_el_deg,
                    "snr_db": snr_db,
                    "also": [],
                }
            )
    return detections


def found_of(frames: Iterable[list[Detection]]) -> Found:
    """Return each frame's detections as rows."""
    rows: list[tuple[float | None, ...]] = []
    starts = [0]
    for detections in frames:
        for one in detections:
            figures = one["sigma_deg"], one["sigma_el_deg"], one["snr_db"]
            rows.append((SOURCE, one["az_deg"], one["el_deg"], *figures))
            rows += [(ALSO, other["az_deg"], other["el_deg"], *figures) for other in one["also"]]
        starts.append(len(rows))
    return Found(np.array(rows, np.float64).reshape(-1, 6), np.array(starts, np.int64))

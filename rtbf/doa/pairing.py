"""Giving a simpler method's directions the uncertainties of the likeliest ones that they match."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from rtbf.array.angles import wrap_deg
from rtbf.doa.search.sphere import unit_vectors
from rtbf.ndarrays import FloatArray
from rtbf.stream.frame import Detection, Direction


def vectors_of(directions: Sequence[Direction]) -> FloatArray:
    """Return (count, 3) unit vectors."""
    az_deg = [direction["az_deg"] for direction in directions]
    el_deg = [direction["el_deg"] or 0.0 for direction in directions]
    return unit_vectors(np.radians(az_deg), np.radians(el_deg))


def nearest_pairs(distances: FloatArray) -> Iterator[tuple[int, int]]:
    """Yield (row, column) pairs, nearest first, using each row and column at most once."""
    distances = distances.copy()
    for _ in range(min(distances.shape)):
        row, column = divmod(int(distances.argmin()), distances.shape[1])
        distances[row], distances[:, column] = np.inf, np.inf
        yield row, column


def restated(likeliest: Detection, az_deg: float, el_deg: float) -> Detection:
    """Return a detection as another method estimated it.

    A less efficient estimate is the efficient one plus an independent error (Hausman, 1978). So
    the distance between the two is added to sigma, which then also covers the method's bias.
    """
    places = [Direction(az_deg=likeliest["az_deg"], el_deg=likeliest["el_deg"]), *likeliest["also"]]
    estimate = unit_vectors(math.radians(az_deg), math.radians(el_deg))
    nearest = places.pop(int(np.argmax(vectors_of(places) @ estimate)))
    detection = likeliest.copy()
    detection["az_deg"], detection["also"] = wrap_deg(az_deg), places
    detection["sigma_deg"] = math.hypot(
        likeliest["sigma_deg"], wrap_deg(az_deg - nearest["az_deg"])
    )
    if nearest["el_deg"] is not None and likeliest["sigma_el_deg"] is not None:
        detection["el_deg"] = el_deg
        detection["sigma_el_deg"] = math.hypot(
            likeliest["sigma_el_deg"], el_deg - nearest["el_deg"]
        )
    return detection

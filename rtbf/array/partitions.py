"""Irregular divisions of an array into subarrays, which spread its grating lobes thinly."""

import numpy as np

from rtbf.ndarrays import FloatArray, IntArray

_RECENTRINGS = 3  # more would even the subarrays out, and bring the grating lobes back


def clusters(positions: FloatArray, count: int, rng: np.random.Generator) -> list[list[int]]:
    """Return `count` compact groups of the (elements, 3) positions, in the manner of Nickel (2007).

    Random elements are the seeds. Each element joins the nearest, which moves to its group's mean.
    """
    centers = positions[rng.choice(len(positions), count, replace=False)]
    for _ in range(_RECENTRINGS):
        distances = np.linalg.norm(positions[:, None] - centers, axis=2)
        owners = distances.argmin(axis=1)
        for empty in np.setdiff1d(np.arange(count), owners):
            can_spare = np.bincount(owners)[owners] > 1
            owners[np.where(can_spare, distances[:, empty], np.inf).argmin()] = empty
        centers = np.array([positions[owners == each].mean(axis=0) for each in range(count)])
    return sorted(np.flatnonzero(owners == each).tolist() for each in range(count))


def random_sizes(elements: int, count: int, rng: np.random.Generator) -> IntArray:
    """Return the sizes of `count` runs that make up a line, with every division equally likely."""
    cuts = np.sort(rng.choice(elements - 1, count - 1, replace=False)) + 1
    return np.diff([0, *cuts, elements])


def runs(sizes: IntArray) -> list[list[int]]:
    """Return the groups of consecutive elements that have these sizes."""
    return [each.tolist() for each in np.split(np.arange(sizes.sum()), np.cumsum(sizes)[:-1])]

"""Least-squares sum and difference beams with a common factor (Lee and Tseng, 1993).

N overlapped subarrays share the taper c, and are combined by g for the sum and by h for the
difference. The whole array's weights are the convolutions c∗g and c∗h.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rtbf.design.result import Progress
from rtbf.design.tapering.bayliss import bayliss_line
from rtbf.design.tapers import chebyshev
from rtbf.ndarrays import ComplexArray

_REFERENCE_NBAR = 10  # the paper does not say, but its tables do


class Factors(NamedTuple):
    """The paper's c, g and h."""

    common: ComplexArray
    sum: ComplexArray
    difference: ComplexArray

    @property
    def weights(self) -> ComplexArray:
        """The sum and difference weights, (2, elements)."""
        return np.array([np.convolve(self.common, part) for part in (self.sum, self.difference)])


@dataclass(frozen=True)
class Structure:
    """The rows of the constraints `on_common` @ c = 0 and `on_combiners` @ [g, h] = 0."""

    on_common: ComplexArray
    on_combiners: ComplexArray


def structure(subarrays: int, common_weights: int, null_responses: ComplexArray) -> Structure:
    """Return the constraints for J `common_weights` at each end, and for hard nulls.

    `null_responses` is (nulls, subarray size): one subarray's response to each.
    """
    each = np.eye(subarrays)
    first, last = each[:common_weights], each[subarrays - common_weights :]
    on_axis = np.append(np.zeros(subarrays), np.ones(subarrays))
    rows = [on_axis, np.hstack([-1j * first, first]), np.hstack([1j * last, last])]
    return Structure(null_responses.conj(), np.vstack(rows))


def references(elements: int, sidelobe_db: float) -> ComplexArray:
    """Return the (2, elements) Chebyshev and Bayliss weights to fit, scaled as in the paper.

    The sum's end weight is 1. The difference has the same peak, in quadrature.
    """
    sum_taper = chebyshev(elements, sidelobe_db)
    sum_taper /= sum_taper[0]
    odd_taper = bayliss_line(elements, sidelobe_db, _REFERENCE_NBAR)
    peak = np.abs(np.fft.rfft(odd_taper, 512 * elements)).max()
    return np.array([sum_taper, 1j * odd_taper * sum_taper.sum() / peak])


def least_squares(
    wanted: ComplexArray, limits: Structure, tolerance: float, most: int, progress: Progress
) -> tuple[Factors, int | None]:
    """Fit (g, h) and c in turn, until c changes by less than `tolerance` of itself.

    Also returns how many iterations that took, or None if `most` were too few.
    """
    from scipy.linalg import block_diag, convolution_matrix, null_space

    size, subarrays = limits.on_common.shape[1], limits.on_combiners.shape[1] // 2
    free_common, free_combiners = null_space(limits.on_common), null_space(limits.on_combiners)

    def nearest(matrix: ComplexArray, free: ComplexArray) -> ComplexArray:
        return free @ np.linalg.lstsq(matrix @ free, wanted.ravel())[0]

    common = np.ones(size, np.complex128)
    for iteration in range(1, most + 1):
        by_common = convolution_matrix(common, subarrays)
        combiners = np.split(nearest(block_diag(by_common, by_common), free_combiners), 2)
        by_combiners = np.vstack([convolution_matrix(part, size) for part in combiners])
        previous, common = common, nearest(by_combiners, free_common)
        if np.linalg.norm(common - previous) < tolerance * np.linalg.norm(previous):
            return Factors(common, *combiners), iteration
        progress(iteration / most)
    return Factors(common, *combiners), None

"""A line's pattern described by its zeros, as Ha and Park (2008) do.

z is the line's length in wavelengths times sin az, so a uniform line has nulls at the integers.
"""

import math
from dataclasses import dataclass

import numpy as np

from rtbf.ndarrays import ComplexArray, FloatArray

# Left in place, the nth null off the axis lies at z = n + offset.
OFFSETS = {"sum": 0.0, "bayliss": 0.5, "ha_park": 1.0}
_ZEROS_AT_ONCE = 32


@dataclass(frozen=True)
class ZeroPattern:
    """Zeros in pairs at ζ and −conj(ζ), and one on the axis unless `form` is "sum".

    `moved` are the innermost ζ in order; one with an imaginary part makes a dip instead of a null.
    The rest stay where `form` has them. `elements` is None for a continuous line source.
    """

    form: str
    elements: int | None
    moved: ComplexArray

    @property
    def is_difference(self) -> bool:
        """Whether there is a null on the axis."""
        return self.form != "sum"

    @property
    def pairs(self) -> float:
        """How many pairs of zeros there are, and so how many sidelobes on each side."""
        return (self.elements - 1 - self.is_difference) // 2 if self.elements else math.inf

    @property
    def ends_in_null(self) -> bool:
        """Whether an array has a zero left over, which lies at z = elements / 2."""
        return bool(self.elements and (self.elements - 1 - self.is_difference) % 2)

    def nulls(self, count: int) -> FloatArray:
        """Return the z of the first `count` pairs. An array's half period follows its last."""
        places: FloatArray = np.arange(1.0, count + 1) + OFFSETS[self.form]
        places[: len(self.moved)] = self.moved.real[:count]
        if self.elements:
            places[int(self.pairs) :] = self.elements / 2
        return places

    def log_amplitude(self, z: FloatArray) -> FloatArray:
        """Return ln |F(z)|, up to a constant."""
        zeros = self._zeros()
        squares = self._bent(zeros if zeros.imag.any() else zeros.real) ** 2
        places = self._bent(z)[..., None] ** 2
        with np.errstate(divide="ignore"):
            total = self._log_unpaired(z)
            for start in range(0, len(squares), _ZEROS_AT_ONCE):
                some = squares[start : start + _ZEROS_AT_ONCE]
                total = total + np.log(np.abs(places / some - 1)).sum(axis=-1)
        return total

    def sensitivity(self, z: FloatArray) -> ComplexArray:
        """Return s, (len(z), moved), such that a change dζ changes ln |F(z)| by Re(s dζ)."""
        turn = np.cos(np.pi * self.moved / self.elements) if self.elements else 1.0
        bent = self._bent(self.moved)
        return 2 * bent * turn / (bent**2 - self._bent(z)[:, None] ** 2) - 2 * turn / bent

    def field(self, z: FloatArray) -> ComplexArray:
        """Return F(z) = ∫ g(p) exp(−jpz) dp of a real distribution g, its largest value 1."""
        zeros, places = self._zeros(), z[:, None]
        pairs = self._bent(zeros - places) * self._bent(zeros.conj() + places)
        phase = np.angle(pairs).sum(axis=1)
        if self.is_difference:
            phase += np.pi / 2 * np.sign(self._bent(z))
        if self.ends_in_null:
            phase += np.pi * (np.abs(z) > (self.elements or 0) / 2)
        if not self.elements:
            phase += np.pi * np.maximum(np.ceil(np.abs(z) - self._first_unmoved), 0)
        log_amplitude = self.log_amplitude(z)
        return np.exp(log_amplitude - log_amplitude.max() + 1j * phase)

    def weights(self) -> FloatArray:
        """Return an array's weights, the largest 1. A difference beam's first half is positive."""
        count = self.elements or 0
        z = np.arange(count, dtype=float)
        weights = np.fft.ifft(self.field(z) * np.exp(-1j * np.pi * z * (count - 1) / count)).real
        return weights / np.abs(weights).max()

    def series(self, peak_z: float) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Return n, a and b of a line source's g(p) = Σ a cos np + b sin np; |F(peak_z)| = 1."""
        orders = np.arange(OFFSETS[self.form] % 1, self._first_unmoved)
        samples = self.field(np.append(orders, peak_z))
        terms = samples[:-1] / abs(samples[-1]) / np.where(orders, np.pi, 2 * np.pi)
        return orders, terms.real, -terms.imag

    @property
    def _first_unmoved(self) -> float:
        return len(self.moved) + 1 + OFFSETS[self.form]

    def _zeros(self) -> ComplexArray:
        """The pairs that are written out: all of an array's, and the moved ones of a source."""
        if not self.elements:
            return self.moved
        return np.concatenate([self.moved, self.nulls(int(self.pairs))[len(self.moved) :]])

    def _bent(self, z: np.ndarray) -> np.ndarray:
        """A zero's factor at a distance z: an array's is periodic."""
        return self.elements / np.pi * np.sin(np.pi * z / self.elements) if self.elements else z

    def _log_unpaired(self, z: FloatArray) -> FloatArray:
        from scipy.special import gammaln

        total = np.log(np.abs(self._bent(z))) if self.is_difference else np.zeros_like(z)
        if not self.elements:  # the endless run of unmoved zeros
            return total - gammaln(self._first_unmoved + z) - gammaln(self._first_unmoved - z)
        if self.ends_in_null:
            return total + np.log(np.abs(np.cos(np.pi * z / self.elements)))
        return total

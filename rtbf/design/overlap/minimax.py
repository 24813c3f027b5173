"""The factors with the lowest worst sidelobe, found from the least-squares ones.

Conjugate-symmetric factors have real patterns, and a beam's pattern is the product of two. All
three factors move at once, by sequential quadratic programming: refitting them in turn stalls.
The local optima differ in which zeros the beams share, so the search then trades those.
Patterns are taken over one period, u = −1 to 1 on a half-wavelength line, whatever the spacing.
"""

import math
from typing import NamedTuple

import numpy as np

from rtbf.array.geometry import line
from rtbf.array.manifold import manifold
from rtbf.design.overlap.fit import Factors, Structure
from rtbf.design.result import Progress, stage
from rtbf.ndarrays import BoolArray, ComplexArray, FloatArray, IntArray

_SAMPLES_PER_LOBE = 128
_ROUNDS = 12
_STEPS_A_ROUND = 60
_SETTLED = 1e-3  # of the sidelobes' amplitude: 0.01 dB
_SLACK = 1e-6
_MOST_TRADES = 32
_TRADING_WORK = 80_000  # over the square of the elements: trades cost more, and gain less
_WORTH_A_TRADE = 0.99  # a smaller gain is not worth losing the symmetry of real weights
_SUM, _DIFFERENCE = 0, 1


class _Optimum(NamedTuple):
    unknowns: FloatArray
    worst: float
    settled: bool


def minimax(
    start: Factors, limits: Structure, same_beam: bool, progress: Progress
) -> tuple[Factors, bool]:
    """Return factors with lower sidelobes than `start`, and whether their search converged.

    With `same_beam`, the sum beam gets no wider and the difference slope no shallower.
    """
    problem = _Problem(start, limits, same_beam)
    first = _Optimum(problem.start, problem.worst(problem.start), settled=False)
    if not first.worst:
        return start, True
    trades = min(_TRADING_WORK // start.weights.shape[1] ** 2, _MOST_TRADES)
    best, rng = first, np.random.default_rng(0)
    for trade in range(trades + 1):
        found = _descended(
            problem,
            problem.traded(best.unknowns, rng) if trade else best.unknowns,
            best.worst * _WORTH_A_TRADE if best.settled else first.worst * (1 + _SETTLED),
            stage(progress, trade, trades + 1),
        )
        if found and (not found.settled, found.worst) < (not best.settled, best.worst):
            best = found
    return problem.factors(best.unknowns), best.settled


def _descended(
    problem: "_Problem", unknowns: FloatArray, to_beat: float, progress: Progress
) -> _Optimum | None:
    """Bound a few samples, and add the peaks that slip between them until none does."""
    watched = problem.sidelobes & (np.arange(len(problem.u)) % (_SAMPLES_PER_LOBE // 2) == 0)
    found = None
    for done in range(_ROUNDS):
        progress(1 - 0.7**done)  # most descents take a few rounds
        watched = watched | problem.peaks(unknowns)
        unknowns, bound = problem.solve(unknowns, watched)
        if bound > to_beat:
            break
        worst = problem.worst(unknowns)
        settled = worst <= bound * (1 + _SETTLED) + _SLACK
        if problem.keeps_beam(unknowns) and worst < to_beat:
            found = _Optimum(unknowns, worst, settled)
        if settled and problem.keeps_beam(unknowns):
            break
    return found


class _Problem:
    """The unknowns are real coordinates of c and (g, h) within their constraints."""

    def __init__(self, start: Factors, limits: Structure, same_beam: bool) -> None:
        size, subarrays = len(start.common), len(start.sum)
        self.u = np.linspace(-1, 1, _SAMPLES_PER_LOBE * (size + subarrays - 1) + 1)
        common, combiners = start.common, np.append(start.sum, start.difference)
        # Each basis is scaled so that the start has unit length.
        self._common = _basis(limits.on_common, 1) * np.linalg.norm(common)
        self._combiners = _basis(limits.on_combiners, 2) * np.linalg.norm(combiners)
        self._split = self._common.shape[1]
        self.start = np.append(
            _coordinates(self._common, common), _coordinates(self._combiners, combiners)
        )
        self._of_common = _real_patterns(self._common, self.u)
        self._of_combiners = np.array(
            [_real_patterns(part, self.u) for part in np.split(self._combiners, 2)]
        )
        patterns = self.patterns(self.start)
        self._held = np.abs(patterns).argmax(axis=1)
        self._of_combiners /= patterns[[_SUM, _DIFFERENCE], self._held][:, None, None]
        patterns = self.patterns(self.start)
        self.sidelobes = _beyond_first_nulls(np.abs(patterns))
        self._beam_rows = self._same_beam_rows(patterns) if same_beam else None

    def factors(self, unknowns: FloatArray) -> Factors:
        common: ComplexArray = self._common.dot(unknowns[: self._split])
        combiners: ComplexArray = self._combiners.dot(unknowns[self._split :])
        return Factors(common, *np.split(combiners, 2))

    def patterns(self, unknowns: FloatArray) -> FloatArray:
        """Return (2, samples): the sum and the difference, each against its held peak."""
        common = self._of_common @ unknowns[: self._split]
        return common * (self._of_combiners @ unknowns[self._split :])

    def worst(self, unknowns: FloatArray) -> float:
        levels = np.abs(self.patterns(unknowns))
        return float(levels[self.sidelobes | _beyond_first_nulls(levels)].max(initial=0))

    def peaks(self, unknowns: FloatArray) -> BoolArray:
        """Return where the higher sidelobes peak, the edges of their regions included."""
        levels = np.abs(self.patterns(unknowns))
        levels *= self.sidelobes | _beyond_first_nulls(levels)
        beside = np.pad(levels, ((0, 0), (1, 1)))
        return (levels >= np.maximum(beside[:, :-2], beside[:, 2:])) & (levels > levels.max() / 4)

    def traded(self, unknowns: FloatArray, rng: np.random.Generator) -> FloatArray:
        """Give a random zero of c to g and h, for two of theirs that lie together.

        The beams hardly change, but other zeros are now free to part.
        """
        common = self._of_common @ unknowns[: self._split]
        combined = self._of_combiners @ unknowns[self._split :]
        zeros = [self._zeros(pattern) for pattern in (common, *combined)]
        if not (len(zeros[0]) and len(zeros[1])):
            return unknowns + 0.1 * rng.standard_normal(len(unknowns))
        shared, own = rng.choice(zeros[0]), rng.choice(zeros[1])
        common = self._with_zero_moved(common, shared, own)
        combined[_SUM] = self._with_zero_moved(combined[_SUM], own, shared)
        if len(zeros[2]):
            nearest = zeros[2][np.abs(_chord(zeros[2], own)).argmin()]
            combined[_DIFFERENCE] = self._with_zero_moved(combined[_DIFFERENCE], nearest, shared)
        some = slice(None, None, _SAMPLES_PER_LOBE // 8)
        in_common = np.linalg.lstsq(self._of_common[some], common[some])[0]
        in_combiners = np.linalg.lstsq(
            np.vstack(list(self._of_combiners[:, some])), combined[:, some].ravel()
        )[0]
        length = np.linalg.norm(in_common)
        return np.append(in_common / length, in_combiners * length)

    def _zeros(self, pattern: FloatArray) -> FloatArray:
        """Return the u of a factor's minima outside the main lobe."""
        level = np.abs(pattern[:-1])
        lowest = (level < np.roll(level, 1)) & (level <= np.roll(level, -1))
        return self.u[:-1][lowest & self.sidelobes[_SUM, :-1]]

    def _with_zero_moved(self, pattern: FloatArray, old_u: float, new_u: float) -> FloatArray:
        old, new = (_chord(self.u, zero) / _chord(0.0, zero) for zero in (old_u, new_u))
        blur = 2 * (self.u[1] - self.u[0]) / _chord(0.0, old_u)  # a zero is known to a sample
        return pattern * new * old / (old**2 + blur**2)

    def keeps_beam(self, unknowns: FloatArray) -> bool:
        misses = np.append(np.abs(self._equalities(unknowns)[0]), -self._margins(unknowns)[0])
        return bool(misses.max() < _SLACK)

    def solve(self, unknowns: FloatArray, watched: BoolArray) -> tuple[FloatArray, float]:
        """Return the unknowns that minimise a bound on the watched samples, and that bound."""
        from scipy.optimize import minimize

        beams, samples = np.nonzero(watched)
        last = np.eye(len(unknowns) + 1)[-1]

        def inequalities(point: FloatArray) -> FloatArray:
            values = self._at(point[:-1], beams, samples)[0]
            return np.concatenate([point[-1] - np.abs(values), self._margins(point[:-1])[0]])

        def inequality_slopes(point: FloatArray) -> FloatArray:
            values, slopes = self._at(point[:-1], beams, samples)
            bounded = _padded(-np.sign(values)[:, None] * slopes) + last
            return np.vstack([bounded, _padded(self._margins(point[:-1])[1])])

        equalities = {
            "type": "eq",
            "fun": lambda point: self._equalities(point[:-1])[0],
            "jac": lambda point: _padded(self._equalities(point[:-1])[1]),
        }
        point = minimize(
            lambda point: point[-1],
            np.append(unknowns, self.worst(unknowns)),
            jac=lambda point: last.copy(),
            method="SLSQP",
            constraints=[
                equalities,
                {"type": "ineq", "fun": inequalities, "jac": inequality_slopes},
            ],
            options={"maxiter": _STEPS_A_ROUND, "ftol": 1e-9},
        ).x
        return (point[:-1], point[-1]) if np.isfinite(point).all() else (unknowns, 0.0)

    def _at(
        self, unknowns: FloatArray, beams: IntArray, samples: IntArray
    ) -> tuple[FloatArray, FloatArray]:
        """Return some samples of the patterns, and their slopes against the unknowns."""
        of_common, of_combiners = self._of_common[samples], self._of_combiners[beams, samples]
        common = of_common @ unknowns[: self._split]
        combined = of_combiners @ unknowns[self._split :]
        slopes = np.hstack([of_common * combined[:, None], of_combiners * common[:, None]])
        return common * combined, slopes

    def _equalities(self, unknowns: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Both peaks stay, and so does the scale of c, which g and h could otherwise trade."""
        values, slopes = self._at(unknowns, np.array([_SUM, _DIFFERENCE]), self._held)
        scale = self.start * (np.arange(len(unknowns)) < self._split)
        return np.append(values, scale @ unknowns) - 1, np.vstack([slopes, scale])

    def _margins(self, unknowns: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return what must not be negative if the beam is to stay as sharp, and its slopes."""
        if self._beam_rows is None:
            return np.empty(0), np.empty((0, len(unknowns)))
        beams, samples, rows = self._beam_rows
        values, slopes = self._at(unknowns, beams, samples)
        return rows @ values, rows @ slopes

    def _same_beam_rows(self, patterns: FloatArray) -> tuple[IntArray, IntArray, FloatArray]:
        """Return samples, and the combinations of them that `_margins` keeps positive.

        Just inside its half-power points the sum may not rise against its peak, and about its
        peaks the difference may not rise against its slope.
        """
        middle, peak = len(self.u) // 2, self._held[_SUM]
        inside = np.flatnonzero((patterns[_SUM] >= math.sqrt(0.5)) & ~self.sidelobes[_SUM])
        edges = inside[[0, -1]]
        lobes = patterns[_DIFFERENCE] * ~self.sidelobes[_DIFFERENCE]
        tops = np.flatnonzero((lobes > 0.98 * lobes.max()) | (lobes < 0.98 * lobes.min()))
        samples = np.concatenate([[peak], edges, [middle - 1, middle + 1], tops])
        beams = np.where(np.arange(len(samples)) < 3, _SUM, _DIFFERENCE)
        rise = patterns[_DIFFERENCE, middle + 1] - patterns[_DIFFERENCE, middle - 1]
        rows = np.zeros((2 + len(tops), len(samples)))
        rows[:2, 0], rows[:2, 1:3] = patterns[_SUM, edges], -np.eye(2)
        rows[2:, 3:5] = -1 / rise, 1 / rise
        rows[2:, 5:] = -np.diag(np.sign(patterns[_DIFFERENCE, tops]))
        return beams, samples, rows


def _chord(u: FloatArray | float, zero_u: float) -> FloatArray:
    """Return the real pattern of two elements whose null is at `zero_u`."""
    return np.sin(np.pi / 2 * np.subtract(u, zero_u))


def _basis(constraints: ComplexArray, parts: int) -> ComplexArray:
    """Return a basis, over the reals, of the allowed vectors of conjugate-symmetric `parts`."""
    from scipy.linalg import null_space

    each = np.eye(constraints.shape[1] // parts)
    symmetric = np.kron(np.eye(parts), ((1 + 1j) * each + (1 - 1j) * each[::-1]) / 2)
    rows = constraints @ symmetric
    return symmetric @ null_space(np.vstack([rows.real, rows.imag]), rcond=1e-12)


def _coordinates(basis: ComplexArray, vector: ComplexArray) -> FloatArray:
    return (basis.conj().T @ vector).real / np.vdot(vector, vector).real


def _real_patterns(basis: ComplexArray, u: FloatArray) -> FloatArray:
    return (manifold(line(len(basis), 0.5)).steering(np.degrees(np.arcsin(u))) @ basis.conj()).real


def _beyond_first_nulls(amplitudes: FloatArray) -> BoolArray:
    """Return, for (2, samples) patterns, the samples past the minimum that ends each main lobe."""
    beyond, middle = np.zeros(amplitudes.shape, bool), amplitudes.shape[1] // 2
    for beam in (_SUM, _DIFFERENCE):
        for side in (slice(middle, None), slice(middle, None, -1)):
            rising = np.diff(amplitudes[beam, side]) > 0
            beyond[beam, side][1:] = np.maximum.accumulate(rising & np.maximum.accumulate(~rising))
    return beyond


def _padded(slopes: FloatArray) -> FloatArray:
    """Add the column for the bound, on which these do not depend."""
    return np.pad(slopes, ((0, 0), (0, 1)))

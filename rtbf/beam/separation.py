"""Each source's own response, from all that can tell one from another.

A covariance gives the span of its sources, but not the sources. They are parted by whichever of
these hold: they are uncorrelated; their powers differ over time or frequency (Pham and Cardoso,
2001); their envelopes are not Gaussian; a response is near a guess, from the geometry or from
memory. Each is a noisy linear equation in the two errors of a pair, so all are weighed together,
and what none of them settles is known to be unsettled.

All is in the coordinates of the modes, in units of the noise. With responses A and true responses
A(I + E), output i of A⁻¹ holds E[i, j] of source j, and response j lacks as much of response i.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rtbf.beam.diagonal import parting_turn
from rtbf.beam.excerpt import Baseband, Cells, Excerpt
from rtbf.beam.small import inverse
from rtbf.beam.thresholds import CHANCE_SIGMAS, CHANCE_VARIANCES, UNSETTLED, USUAL_LIKENESS
from rtbf.ndarrays import ComplexArray, FloatArray

_MOST_STEPS = 10
_NARROW = 0.1  # of the power, in one cell of the spectrum
_WORST_CONDITION = 3.0  # of waves that cannot be one emitter on the move
_SLOW_BEAT = 0.02
_PRESENT = 0.1  # of a source's mean power. An output with less may hold only leaks.
_COARSE_CELLS = 8
_LEAST_POWER = 0.02
_TINY = 1e-30


class Guess(NamedTuple):
    """A source's unit response, perhaps: to within `variance` on each axis, and rows of `blur`.

    One that `is_proven` fits the span too well to be there by chance.
    """

    vector: ComplexArray
    variance: float
    blur: ComplexArray
    is_proven: bool = False


class Parted(NamedTuple):
    """`responses` has a column for each source, as large as its amplitude.

    The rest are (sources, sources). `doubt` is the variance of E. `beating` is the variance of two
    outputs' correlation over the excerpt, beyond that of white signals, and `coherence` is their
    squared correlation within cells.
    """

    responses: ComplexArray
    doubt: FloatArray
    beating: FloatArray
    coherence: FloatArray


class Evidence:
    """What is known of some sources: their `covariance` with the noise, over so many `snapshots`.

    `excerpt` holds samples from the last `recent` share of that time, and `parts` divide it all.
    """

    def __init__(
        self,
        covariance: ComplexArray,
        snapshots: float,
        excerpt: Excerpt | None = None,
        recent: float = 1.0,
        parts: Cells | None = None,
    ) -> None:
        values, vectors = np.linalg.eigh(covariance)
        self.powers, self.modes = np.maximum(values[::-1] - 1, _LEAST_POWER), vectors[:, ::-1]
        self.signal = self.modes * np.sqrt(self.powers)
        self.snapshots, self.excerpt, self.recent = snapshots, excerpt, recent
        self.cells = [excerpt.in_time(), excerpt.in_frequency()] if excerpt else []
        self.parts = parts
        # The share of the whitened power in one cell of the spectrum, in effect.
        self.narrowness = 0.0
        if excerpt:
            spectrum = self.cells[1].through(self.whitener).powers.sum(axis=1) + _TINY
            self.narrowness = float(spectrum @ spectrum / spectrum.sum() ** 2)

    @property
    def whitener(self) -> ComplexArray:
        """The rows that give the modes, each with unit power."""
        return (self.modes / np.sqrt(self.powers + 1)).conj().T


def part(evidence: Evidence, guesses: Sequence[Guess] = ()) -> Parted:
    """Return the sources. `guesses` come surest first, and are used where the rest allows them."""
    if evidence.narrowness > _NARROW and (parted := _by_proven_guesses(evidence, guesses)):
        return parted
    parted = _refined(evidence, _first_responses(evidence), {}, guesses)
    if guessed := _claims(parted, guesses):
        return _refined(evidence, parted.responses, guessed, guesses)
    return parted


def _by_proven_guesses(evidence: Evidence, guesses: Sequence[Guess]) -> Parted | None:
    """Return the sources by the geometry alone, if that is exact enough to need no statistics.

    Two carriers that have hardly begun to beat look like one, and no statistic can warn of it.
    """
    proven, count = [guess for guess in guesses if guess.is_proven], len(evidence.powers)
    responses = np.transpose([guess.vector for guess in proven])
    if len(proven) != count or np.linalg.cond(responses) > _WORST_CONDITION:
        return None
    bare = Evidence(evidence.signal @ evidence.signal.conj().T + np.eye(count), 1.0)
    parted = _refined(bare, _sized(responses, bare), dict(enumerate(range(count))), proven)
    floors = (np.abs(inverse(parted.responses)) ** 2).sum(axis=1)
    is_exact = (parted.doubt.sum(axis=1) < np.minimum(2 * floors, UNSETTLED / 10)).all()
    return parted._replace(beating=np.ones((count, count))) if is_exact else None


def _sized(responses: ComplexArray, evidence: Evidence) -> ComplexArray:
    """Scale each response so that its source has unit power."""
    return responses * np.linalg.norm(np.linalg.solve(responses, evidence.signal), axis=1)


def _first_responses(evidence: Evidence) -> ComplexArray:
    powers, whitener, run = evidence.powers, evidence.whitener, None
    cells = [each.through(whitener) for each in (*evidence.cells, evidence.parts) if each]
    if not cells or len(powers) < 2:
        return evidence.signal
    is_held = np.zeros((len(powers), len(powers)), bool)
    if evidence.excerpt:
        run = whitener.astype(np.complex64) @ evidence.excerpt.run
        # Narrow signals have few independent snapshots in a moment, however many samples it has.
        fewer = evidence.narrowness * len(cells[1].covariances)
        for index in {*range(len(cells))} - {1}:
            cells[index] = cells[index]._replace(snapshots=cells[index].snapshots / fewer)
    if evidence.narrowness > _NARROW:  # and while two beat slowly, they seem any mixture of the two
        beating = sum(_unsteadiness(each, np.ones(len(powers)))[1] for each in cells[::2])
        is_held = (beating > UNSETTLED) & (powers[:, None] > 10 * powers)
    return evidence.signal @ parting_turn(cells, run, is_held)


def _claims(parted: Parted, guesses: Sequence[Guess]) -> dict[int, int]:
    """Give each guess to the source that it fits best, unless a surer one has that already."""
    unmixer, count = inverse(parted.responses), len(parted.responses)
    guessed: dict[int, int] = {}
    for index, guess in enumerate(guesses):
        if len(guessed) == count or any(_is_alike(guess, guesses[n]) for n in guessed.values()):
            continue
        misfits, costs = _fits(parted, unmixer, guess)
        for source in np.argsort(costs).tolist():
            if costs[source] > costs.min() + 2 or costs[source] == math.inf:
                break
            if source not in guessed and misfits[source] < CHANCE_VARIANCES + 2 * count:
                guessed[source] = index
                break
    return guessed


def _fits(parted: Parted, unmixer: ComplexArray, guess: Guess) -> tuple[FloatArray, FloatArray]:
    """Return how many variances a guess is from each source, and how unlikely that makes it."""
    parts, variances = _coordinates(unmixer, guess)
    shares, others = np.abs(parts) ** 2, 1 - np.eye(len(parts))
    spread = parted.doubt * shares + variances[:, None]
    misfits = (others * shares[:, None] / spread).sum(axis=0)
    costs = misfits + (others * np.log(spread / variances[:, None])).sum(axis=0)
    return misfits, np.where(shares < 4 * variances, math.inf, costs)


def _is_alike(first: Guess, second: Guess) -> bool:
    """Whether two guesses may be at one source."""
    sizes = np.vdot(first.vector, first.vector).real * np.vdot(second.vector, second.vector).real
    apart = 1 - abs(np.vdot(first.vector, second.vector)) ** 2 / sizes
    slack = sum(each.variance + np.vdot(each.blur, each.blur).real for each in (first, second))
    return bool(apart < min(CHANCE_VARIANCES * slack, 0.2) + 1e-3)


def _coordinates(unmixer: ComplexArray, guess: Guess) -> tuple[ComplexArray, FloatArray]:
    """Return how much of each source's response a guess holds, and the variances of those."""
    variances = guess.variance * (np.abs(unmixer) ** 2).sum(axis=1)
    if len(guess.blur):
        variances += (np.abs(unmixer @ guess.blur.T) ** 2).sum(axis=1)
    return unmixer @ guess.vector, variances + _TINY


class _Equations:
    """The normal equations of every pair (i, j), in E[i, j] and the conjugate of E[j, i]."""

    def __init__(self, count: int) -> None:
        self.own, self.shared = np.ones((count, count)), np.zeros((count, count))
        self.sums = np.zeros((count, count), np.complex128)

    def add_crosses(self, crosses: ComplexArray, sizes: FloatArray, weights: FloatArray) -> None:
        """Take cells in which crosses[i, j] = E[i, j] sizes[j] + conj(E[j, i]) sizes[i]."""
        weighted = weights * sizes[:, None, :]
        self.own += (weighted * sizes[:, None, :]).sum(axis=0)
        self.shared += (weighted * sizes[:, :, None]).sum(axis=0)
        self.sums += (weighted * crosses).sum(axis=0)

    def add(
        self, seen: ComplexArray, own: FloatArray, other: FloatArray, weights: FloatArray
    ) -> None:
        """Take seen[i, j] = E[i, j] own[i, j] + conj(E[j, i]) other[i, j]."""
        shared = weights * own * other
        self.own += weights * own**2 + (weights * other**2).T
        self.shared += shared + shared.T
        self.sums += weights * own * seen + (weights * other * seen).conj().T

    def solve(self) -> tuple[ComplexArray, FloatArray]:
        """Return E and its variance."""
        own, shared = self.own, self.shared
        scale = 1 / np.maximum(own * own.T - shared**2, own + own.T - 1)
        np.fill_diagonal(scale, 0)
        return (own.T * self.sums - shared * self.sums.conj().T) * scale, own.T * scale


def _refined(
    evidence: Evidence, responses: ComplexArray, guessed: dict[int, int], guesses: Sequence[Guess]
) -> Parted:
    """Take Newton's steps, until they are small beside their own doubt."""
    count, signal = len(responses), evidence.signal
    beating = coherence = doubt = np.zeros((count, count))
    ones = np.ones((1, count))
    for taken in range(_MOST_STEPS if count > 1 else 0):
        unmixer = inverse(responses)
        outputs, noise = unmixer @ signal, unmixer @ unmixer.conj().T
        equations, powers = _Equations(count), 1 + noise.diagonal().real
        unsure, beating, coherence = _add_statistics(equations, evidence, unmixer, noise)
        chance = (1 / evidence.snapshots + unsure) * np.outer(powers, powers)
        equations.add_crosses((outputs @ outputs.conj().T)[None], ones, 1 / chance[None])
        gram = responses.conj().T @ responses
        sizes = gram.diagonal().real
        # Responses are seldom alike, so a much stronger source is nearly a mode of its own.
        unlikeness = 0.5 / (USUAL_LIKENESS * np.outer(sizes, sizes))
        equations.add(-gram, sizes[:, None], sizes[None], unlikeness)
        for source, index in guessed.items():
            parts, variances = _coordinates(unmixer, guesses[index])
            equations.own[:, source] += abs(parts[source]) ** 2 / variances
            equations.sums[:, source] += parts * parts[source].conjugate() / variances
        errors, doubt = equations.solve()
        if 2 * taken >= _MOST_STEPS:  # a pair that still wanders would keep upsetting the rest
            errors *= (np.maximum(doubt, doubt.T) < UNSETTLED) & (unsure < 10 * UNSETTLED)
        step = errors / max(1.0, float(np.linalg.norm(errors)) / 0.8)
        responses = _sized(responses + responses @ step, evidence)
        if (np.abs(errors) ** 2 <= np.minimum(doubt, 1e-3) + 1e-12).all():
            break
    return Parted(responses, 2 * doubt, beating, coherence)


def _add_statistics(
    equations: _Equations, evidence: Evidence, unmixer: ComplexArray, noise: ComplexArray
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Use the cells and the samples, and say how far the outputs are from independent.

    Return the variance of their correlation over the whole time, beyond that of white signals, and
    then `Parted.beating` and `Parted.coherence`.
    """
    usual, is_used = 1 + noise.diagonal().real, np.ones(noise.shape, bool)
    unsure = beating = coherence = np.zeros(noise.shape)
    if evidence.parts:
        parts = evidence.parts.through(unmixer)
        if evidence.narrowness > _NARROW:  # a beat that is slower than the excerpt misleads it
            unsure, beating = _unsteadiness(parts, usual)
            like_excerpts = max(min(round(1 / evidence.recent), len(parts.covariances)), 1)
            is_used = _unsteadiness(parts.joined(like_excerpts), usual)[1] < _SLOW_BEAT
        _add_cells(equations, parts, noise, is_used)
    if evidence.excerpt:
        time, frequency = (each.through(unmixer) for each in evidence.cells)
        own = _unsteadiness(time, usual)[0]
        unsure = np.maximum(unsure, own * evidence.recent)
        beating = np.maximum(beating, own * (evidence.narrowness > _NARROW))
        run = unmixer.astype(np.complex64) @ evidence.excerpt.run
        _add_envelopes(equations, run, noise, is_used / (1 + own * run.shape[1]))
        for each in (time, frequency):
            _add_cells(equations, each, noise, is_used)
        coarse = time.joined(_COARSE_CELLS).covariances
        in_time = _coherence(coarse, noise) - 2 * len(coarse) / (len(time.powers) * time.snapshots)
        in_frequency = _coherence(frequency.covariances, noise) - 2 / frequency.snapshots
        coherence = np.maximum(in_time, in_frequency)
    return unsure, beating, coherence


def _unsteadiness(cells: Cells, usual: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the variance of the correlation over all of some cells in time, and within one.

    The whole is as unsure as its halves and its thirds show by differing. Both variances leave out
    what chance gives white signals, and are against the `usual` powers.
    """
    count, scale = len(cells.covariances), np.outer(usual, usual)
    centred = cells.covariances - cells.covariances.mean(axis=0)
    parts = np.concatenate([Cells(centred, 1).joined(each).covariances for each in (2, 3)])
    whole = (np.abs(parts) ** 2).mean(axis=0) / scale
    whole = np.clip(whole - 4 / (count * cells.snapshots), 0, 1)
    each = (np.abs(centred) ** 2).mean(axis=0) / scale - 4 / cells.snapshots
    return whole + 4 * whole**2, np.clip(each, 0, 1)


def _coherence(covariances: ComplexArray, noise: ComplexArray) -> FloatArray:
    powers, usual = np.einsum("cii->ci", covariances).real, 1 + noise.diagonal().real
    least = len(powers) * np.outer(usual, usual) / 2  # or silences would make leaks look coherent
    crosses = (np.abs(covariances - noise) ** 2).sum(axis=0)
    return np.minimum(crosses / np.maximum(powers.T @ powers, least), 1.0)


def _add_cells(
    equations: _Equations, cells: Cells, noise: ComplexArray, is_used: NDArray[np.bool_]
) -> None:
    """Use the cells for the pairs whose ratio of powers varies more than chance makes it."""
    floors = noise.diagonal().real
    powers = np.maximum(cells.powers, 1e-3 * floors)
    levels = np.minimum((powers / floors).min(axis=1), cells.noise)
    crosses = cells.covariances - levels[:, None, None] * noise
    products = powers[:, :, None] * powers[:, None, :]
    count, coherences = len(powers), np.abs(crosses) ** 2 / products
    chance = np.maximum(coherences.mean(axis=0), 1 / cells.snapshots)
    logs = np.log(powers)
    logs -= logs.mean(axis=0)
    moments = logs.T @ logs / count
    varied = moments.diagonal()[:, None] + moments.diagonal() - 2 * moments
    differs = varied > 2 * chance * (1 + CHANCE_SIGMAS * math.sqrt(2 / count))
    # Cells that are far from uncorrelated hold a beat, and then they all err together.
    variances = np.maximum(chance, coherences / 2) + count * chance**2
    weights = (differs & is_used) / (2 * variances * products)
    equations.add_crosses(crosses, powers - levels[:, None] * floors, weights)


def _add_envelopes(
    equations: _Equations, run: Baseband, noise: ComplexArray, trust: FloatArray
) -> None:
    """Use the fourth-order cumulants of the outputs that are clearly not Gaussian.

    A constant envelope shows the least leak into it, so it is parted far better than by chance.
    """
    length, conjugate = run.shape[1], run.conj()
    squares = (run * conjugate).real
    powers = squares.mean(axis=1).astype(float) + _TINY
    pseudo = (run * run).mean(axis=1)
    kurtosis = (squares**2).mean(axis=1) - 2 * powers**2 - np.abs(pseudo) ** 2
    slopes = kurtosis / powers
    scores = (squares - (2 * powers + slopes).astype(np.float32)[:, None]) * run
    scores -= pseudo[:, None] * conjugate
    spread = np.einsum("rs,rs->r", scores.view(np.float32), scores.view(np.float32)) / length
    spread = spread + 1e-9 * powers**3
    signals = np.maximum(powers - noise.diagonal().real, 0)
    is_clear = (kurtosis * slopes * length > 2 * CHANCE_SIGMAS**2 * spread) & (signals > _PRESENT)
    equations.add(
        scores @ conjugate.T / length + slopes[:, None] * noise,
        -np.outer(slopes, signals),
        (slopes * (powers - signals))[:, None],
        np.outer(is_clear * length / spread, 1 / powers) * trust,
    )

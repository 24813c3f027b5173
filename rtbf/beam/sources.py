"""From a covariance's modes to its emitters: parted, put together where they are one, and named."""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rtbf.beam import thresholds
from rtbf.beam.excerpt import Cells
from rtbf.beam.modes import Modes
from rtbf.beam.plane_waves import PlaneWaves, Wave
from rtbf.beam.separation import Evidence, Guess, Parted, part
from rtbf.beam.small import inverse
from rtbf.beam.steering import energy, likeness
from rtbf.ndarrays import ComplexArray, FloatArray
from rtbf.track.emitters import Emitter, EmitterMemory, Response

_NO_BLUR = np.empty((0, 0), np.complex128)

# Each guess, with the plane wave that it is, unless it is from memory.
Guesses = list[tuple[Guess, Wave | None]]
# A remembered response, and how far it may have moved since.
Recalled = tuple[Response, float]


class Geometry(NamedTuple):
    """An array's plane waves, and the (az, el) of those that are worth trying."""

    waves: PlaneWaves
    hints_rad: list[FloatArray]


@dataclass(eq=False)
class Source:
    """An emitter as one `column` of a mixture."""

    column: int
    response: Response
    emitter: Emitter
    geometry: Geometry
    found: Wave | None = None

    @property
    def wave(self) -> Wave:
        """The plane wave that fits it best."""
        if self.found is None:
            self.found = self.geometry.waves.best(self.response.vector, self.geometry.hints_rad)
        return self.found


@dataclass(eq=False)
class Mixture:
    """All that stands above the noise: (channels, count) `columns`, in units of that `noise`.

    Most columns are `sources`. The rest are what an emitter leaves by moving or by being wide, and
    uneven noise. `doubt` and `beating` are those of `Parted`. `travel` is how far, in radians, a
    source has been followed since they were parted.
    """

    columns: ComplexArray
    unmixer: ComplexArray
    noise: float
    doubt: FloatArray
    beating: FloatArray
    geometry: Geometry
    sources: list[Source]
    travel: float = 0.0

    @functools.cached_property
    def floors(self) -> FloatArray:
        """The noise in each output of the `unmixer`, (count, channels)."""
        return np.asarray((np.abs(self.unmixer) ** 2).sum(axis=1))

    @functools.cached_property
    def sizes(self) -> FloatArray:
        """Each column's squared norm."""
        return np.asarray((np.abs(self.columns) ** 2).sum(axis=0))


def recalled(memory: EmitterMemory, t_s: float) -> list[Recalled]:
    """Return what a memory knows at a time, the last heard first."""
    emitters = sorted(memory.emitters, key=lambda each: -each.last_s)
    return [(each.response, each.drift(t_s)) for each in emitters]


def guesses_at(span: ComplexArray, geometry: Geometry | None, known: list[Recalled]) -> Guesses:
    """Return what the sources in an orthonormal (channels, count) span may be, surest first."""
    if span.shape[1] < 2:
        return []
    guesses = _from_memory(span, known) + (_from_geometry(span, geometry) if geometry else [])
    return sorted(guesses, key=lambda each: each[0].variance + energy(each[0].blur))


def mixture_of(
    modes: Modes, evidence: Evidence, guesses: Guesses, geometry: Geometry
) -> tuple[Mixture, dict[int, Response]]:
    """Return the mixture, with no sources yet, and the responses of its emitters by column."""
    parted = part(evidence, [guess for guess, _ in guesses])
    waves = [
        guess.vector for guess, wave in guesses if wave and wave.misfit < thresholds.CLOSE_MISFIT
    ]
    plane = {
        column
        for column, response in enumerate(parted.responses.T)
        for wave in waves
        if likeness(wave, response) > thresholds.SAME_EMITTER_LIKENESS * energy(response)
    }
    # A slow beat looks like motion for a while, but a mover leaves any span that it can leave.
    may_move = evidence.recent > 0.4 or modes.count == len(modes.values)
    parted, leftovers = _put_together(parted, evidence, plane, may_move)
    columns = modes.span @ parted.responses
    unmixer = inverse(parted.responses) @ modes.span.conj().T
    mixture = Mixture(columns, unmixer, modes.noise, parted.doubt, parted.beating, geometry, [])
    return mixture, {
        column: response_of(mixture, column, evidence.snapshots)
        for column, is_noise in enumerate(modes.is_own_noise(columns))
        if column not in leftovers and not is_noise
    }


def _from_geometry(span: ComplexArray, geometry: Geometry) -> Guesses:
    """Guess at plane waves. What they have outside the span shows how wrong they are within it."""
    (waves, hints_rad), (channels, count) = geometry, span.shape
    found = waves.within(span, hints_rad)
    if not found:
        return []
    freedom = channels - count - waves.axes / 2
    usual = found[(min(count, len(found)) - 1) // 2].misfit
    assumed = thresholds.ASSUMED_MISFIT / channels if freedom < 1.5 else 1e-12
    variances = [assumed + 2 * max(wave.misfit, usual) / max(freedom, 0.5) for wave in found]
    proof = thresholds.BY_CHANCE ** (1 / freedom) if freedom >= 1.5 else 0.0
    proof = min(proof, thresholds.CLOSE_MISFIT)
    return [
        (Guess(span.conj().T @ wave.response, variance, _NO_BLUR, wave.misfit < proof), wave)
        for wave, variance in zip(found, variances, strict=True)
        if variance < thresholds.ROUGH_VARIANCE
    ]


def _from_memory(span: ComplexArray, known: list[Recalled]) -> Guesses:
    """Guess at remembered responses, with twice their errors: they are not independent."""
    channels, count = span.shape
    guesses: Guesses = []
    for (vector, error, blur), drift in known:
        inside = span.conj().T @ vector
        misfit, expected = 1 - energy(inside), error + drift
        if misfit < thresholds.CLOSE_MISFIT + thresholds.CHANCE_VARIANCES * error:
            variance = 2 * max(expected / channels, misfit / max(channels - count, 1), 1e-12)
            blur = math.sqrt(2) * blur @ span.conj() if len(blur) else blur
            guesses.append((Guess(inside, variance, blur), None))
    return guesses[: 2 * count]


def _put_together(
    parted: Parted, evidence: Evidence, plane: set[int], may_move: bool
) -> tuple[Parted, set[int]]:
    """Turn the columns that are one emitter into its main response and its leftovers; list those.

    The columns in `plane` are plane waves, and so no leftovers of an unlike one.
    """
    count, responses = len(parted.responses), parted.responses
    tied = np.argwhere(np.triu(parted.coherence > thresholds.ONE_EMITTER_COHERENCE, 1)).tolist()
    if evidence.excerpt is None or not tied:
        return parted, set()
    unmixer, labels = inverse(responses), np.arange(count)
    outputs, bins = unmixer @ evidence.signal, evidence.excerpt.through(unmixer).bins_filled()
    for pair in tied:
        first, second = responses[:, pair].T
        axes, sizes, _ = np.linalg.svd(responses[:, pair] @ outputs[pair])
        weaker = pair[energy(second) < energy(first)]
        is_alike = likeness(first, second) > thresholds.ONE_EMITTER_LIKENESS * energy(
            first
        ) * energy(second)
        if sizes[1] ** 2 > thresholds.ONE_EMITTER_SHARE * sizes[0] ** 2 and not is_alike:
            continue
        is_broad = parted.coherence[*pair] * bins[pair].min() > thresholds.BROAD_BINS
        in_modes = evidence.cells[0].through(
            axes[:, :2].conj().T @ responses[:, pair] @ unmixer[pair]
        )
        # A leftover has nothing of its own, apart from noise.
        share = parted.coherence[*pair] * (1 + energy(unmixer[weaker]))
        is_leftover = weaker not in plane and share > thresholds.LEFTOVER_COHERENCE
        if (is_alike or is_leftover) and (is_broad or (may_move and _is_straight(in_modes))):
            labels[labels == labels[pair[1]]] = labels[pair[0]]
    responses, leftovers = responses.copy(), set()
    for label in set(labels.tolist()):
        group = np.flatnonzero(labels == label)
        vectors, sizes, _ = np.linalg.svd(responses[:, group] @ outputs[group])
        responses[:, group] = vectors[:, : len(group)] * sizes[: len(group)]
        leftovers |= set(group[1:].tolist())
    # Within an emitter nothing is in doubt. Towards others, each part has the doubt of all.
    same = labels[:, None] == labels
    means = same / same.sum(axis=1)
    doubt, beating = (means @ (each * ~same) @ means for each in (parted.doubt, parted.beating))
    return parted._replace(responses=responses, doubt=doubt, beating=beating), leftovers


def _is_straight(cells: Cells) -> bool:
    """Whether two outputs' ratio runs along a line, as a mover's does. A beat's goes round."""
    crosses = cells.covariances[:, 0, 1] - cells.covariances[:, 0, 1].mean()
    return bool(abs(crosses @ crosses) > thresholds.STRAIGHT * energy(crosses))


def response_of(mixture: Mixture, column: int, snapshots: float) -> Response:
    """Return a column as a response, with its errors."""
    (channels, count), size = mixture.columns.shape, mixture.sizes[column]
    error = (channels - 1) * (1 + mixture.floors[column]) / (snapshots * size)
    blur = (mixture.columns * np.sqrt(mixture.doubt[:, column] / size)).T
    vector = mixture.columns[:, column] / math.sqrt(size)
    return Response(vector, float(error), blur[np.arange(count) != column])

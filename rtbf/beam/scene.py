"""What an array has learned of the air, frame after frame: the trainer that beams are formed from.

While frames fit the sources that are known, they are only added to a long covariance, and the
sources are worked out again each time that it doubles. The first frame that does not fit starts a
new one, and is worked out at once, with the remembered emitters as guesses.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rtbf.beam.excerpt import (
    Excerpt,
    FrameSamples,
)
from rtbf.beam.history import History
from rtbf.beam.modes import Modes, modes_of
from rtbf.beam.plane_waves import PlaneWaves
from rtbf.beam.quiescent import Directions
from rtbf.beam.separation import Evidence
from rtbf.beam.sources import Geometry, Mixture, Recalled, Source, guesses_at, mixture_of, recalled
from rtbf.beam.stepping import stepped
from rtbf.beam.stillness import Stillness
from rtbf.beam.thresholds import FRAME_STEP
from rtbf.ndarrays import ComplexArray, FloatArray
from rtbf.track.emitters import FORGET_S, EmitterMemory, Response, distance

_AVERAGE_S = 10.0
_MOST_STEPS = 16  # frames, before a mover and the rest are parted again
_SILENT = 1e-290
_MOST_BY_SAMPLES = 12  # sources. More would cost too much, and are left to the geometry.
_STEADY = 1.25  # a ratio of powers


class Training(NamedTuple):
    """One frame, and the sources in it. `covariance` is on white channels, in units of the noise.

    `powers` holds the power in this frame of each of the mixture's columns, against its own size.
    `state` is the same from frame to frame while those powers and the mixture are much the same.
    """

    covariance: ComplexArray
    snapshots: float
    t_s: float
    mixture: Mixture
    powers: FloatArray
    on_air: list[Source]
    memory: EmitterMemory
    state: object

    def background(self, wanted: Source | None = None) -> ComplexArray:
        """Return the (channels, channels) covariance of all but the noise and the wanted source."""
        columns = self.mixture.columns
        weighted = columns * self.powers
        if wanted is not None:
            weighted[:, wanted.column] = 0
        return weighted.dot(columns.conj().T)


class Scene:
    """The emitters on one set of channels, whose `waves` may be replaced by others like them.

    A `blind` scene parts them without the geometry. `memory_s` bounds both how long it averages
    and how long it knows a silent emitter.
    """

    def __init__(
        self,
        waves: PlaneWaves,
        blind: bool = False,
        memory_s: float | None = None,
        ids: Iterator[int] | None = None,
    ) -> None:
        self.waves, self._blind = waves, blind
        self.memory = EmitterMemory(ids, FORGET_S if memory_s is None else memory_s)
        self._average_s = _AVERAGE_S if memory_s is None else memory_s
        self._last: Training | None = None
        self._modes: Modes | None = None
        self._test: Stillness | None = None
        self._history = History()
        self._recalled: list[Recalled] = []
        self._fresh = 0.0  # snapshots since the sources were worked out,
        self._since, self._has_stepped = 0, False  # and frames
        self._state = object()
        self._powers: list[float] = []

    def interrupt(self) -> None:
        """Start a new average, because the channels have changed. The emitters are kept."""
        self._test = self._modes = None

    def update(
        self,
        covariance: ComplexArray,
        snapshots: float,
        t_s: float,
        samples: FrameSamples | None = None,
        hints_deg: Directions = (),
    ) -> Training | None:
        """Learn from a frame's (channels, channels) covariance. Return None if it is all zeros.

        `hints_deg` are directions worth trying, such as detections and beams. They are checked.
        """
        white = self.waves.white
        covariance = white.covariance(np.asarray(covariance, np.complex128))
        if not _SILENT < covariance.trace().real < math.inf:
            return None
        samples = samples and samples.then(white.forward)
        snapshots, last, test = max(float(snapshots), 1.0), self._last, self._test
        kept, is_still, outputs = 0.0, False, None
        if last and test and 0 <= t_s - last.t_s < self._average_s:
            outputs = test.outputs(covariance)
            is_still, is_same_span = test.verdict(outputs, snapshots)
            kept = math.exp((last.t_s - t_s) / self._average_s) if is_same_span else 0.0
        if not kept:
            self.memory.forget(t_s)
            self._history, self._recalled = History(), recalled(self.memory, t_s)
        self._history.add(covariance, snapshots, samples, kept)
        self._fresh += snapshots
        self._since += 1
        may_rest = self._has_stepped and self._since < _MOST_STEPS
        is_due = self._fresh > 0.49 * self._history.snapshots and not may_rest
        excerpt = responses = None
        if is_due or not is_still or not test or outputs is None:
            if not (test := None if kept else self._step(outputs)):
                excerpt = self._history.excerpt()
                test, responses = self._work_out(excerpt, hints_deg)
            outputs = test.outputs(covariance)
        powers, is_on = test.powers(outputs, snapshots)
        mixture = test.mixture
        if responses:
            self._name(mixture, responses, is_on, t_s)
        on_air = [source for source in mixture.sources if is_on[source.column]]
        now = powers.tolist()
        is_steady = last and last.mixture is mixture and last.on_air == on_air
        if not (is_steady and all(map(_is_near, now, self._powers))):
            self._state, self._powers = object(), now
        self._last = Training(
            covariance / mixture.noise,
            snapshots,
            t_s,
            mixture,
            powers,
            on_air,
            self.memory,
            self._state,
        )
        for source in on_air:
            source.emitter.last_s = t_s
        if self._powers is now:
            self._measure(self._last, excerpt)
        return self._last

    def _step(self, outputs: ComplexArray | None) -> Stillness | None:
        """Follow a frame that does not fit, if one emitter has only moved. That costs far less."""
        last, test, history = self._last, self._test, self._history
        if outputs is None or not (last and test) or self._since >= _MOST_STEPS:
            return None
        modes = modes_of(history.covariance, history.snapshots)
        mixture = stepped(last.mixture, last.on_air, test.moved(outputs), modes, history.snapshots)
        if mixture is None:
            return None
        self._has_stepped = True
        self._test = Stillness(mixture, modes, history)
        return self._test

    def _work_out(
        self, excerpt: Excerpt | None, hints_deg: Directions
    ) -> tuple[Stillness, dict[int, Response]]:
        history = self._history
        covariance, parts = history.covariance, history.parts()
        self._modes = modes = modes_of(covariance, history.snapshots, excerpt, self._modes)
        into = modes.span.conj().T / math.sqrt(modes.noise)
        evidence = Evidence(
            into @ covariance @ into.conj().T,
            history.snapshots,
            excerpt.through(into) if excerpt and 1 < modes.count <= _MOST_BY_SAMPLES else None,
            history.excerpt_share,
            parts.through(into) if parts else None,
        )
        geometry = Geometry(self.waves, list(np.radians(hints_deg).reshape(-1, 2)))
        guesses = guesses_at(modes.span, None if self._blind else geometry, self._recalled)
        mixture, responses = mixture_of(modes, evidence, guesses, geometry)
        self._fresh, self._since, self._has_stepped = 0.0, 0, False
        self._test = Stillness(mixture, modes, history)
        return self._test, responses

    def _name(
        self, mixture: Mixture, responses: dict[int, Response], is_on: list[bool], t_s: float
    ) -> None:
        """Find the emitter of each column's response.

        One that was on the air in the last frame may have taken a step. A long one has leftovers.
        """
        step = 1.0 if len(responses) < len(is_on) else FRAME_STEP
        moving = [
            source.emitter
            for source in (self._last.on_air if self._last else ())
            if min(distance(source.response, each) for each in responses.values()) < step
        ]
        stale = [place for place, column in enumerate(responses) if not is_on[column]]
        emitters = self.memory.identify(list(responses.values()), t_s, moving, stale=stale)
        for (column, response), emitter in zip(responses.items(), emitters, strict=True):
            mixture.sources.append(Source(column, response, emitter, mixture.geometry))

    def _measure(self, training: Training, excerpt: Excerpt | None) -> None:
        """Tell the emitters that are on the air how strong they are while they are on it."""
        mixture, powers = training.mixture, training.powers
        if not training.on_air or (mixture.travel and not self._history.parts()):
            return
        # A transmission that fills part of a frame is stronger than the frame's mean shows.
        if excerpt := excerpt or self._history.excerpt():
            loudest = excerpt.through(mixture.unmixer / math.sqrt(mixture.noise)).powers_while_on()
            powers = np.maximum(powers, loudest - mixture.floors)
        for source in training.on_air:
            column = source.column
            source.emitter.power = float(powers[column] * mixture.sizes[column]) * mixture.noise


def _is_near(power: float, earlier: float) -> bool:
    return power <= _STEADY * earlier and earlier <= _STEADY * power

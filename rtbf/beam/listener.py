"""One beam through time: whom it holds, how it keeps their gain, and how it is doing."""

import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rtbf.beam.blind import blind_weights
from rtbf.beam.former import BeamFormer, BeamSolution, power_of
from rtbf.beam.protection import Aim, Protection, aim_at
from rtbf.beam.quality import WELL, BeamFlag, Output, flags_of, output_of, pointing_flags
from rtbf.beam.quiescent import Directions, Look
from rtbf.beam.scene import Training
from rtbf.beam.seams import SteadyGain
from rtbf.beam.sources import Source
from rtbf.beam.steering import likeness
from rtbf.beam.subbands import pooled
from rtbf.beam.thresholds import IN_BEAM, SAME_EMITTER_LIKENESS
from rtbf.ndarrays import ComplexArray
from rtbf.track.emitters import Emitter, distance


class Heard(NamedTuple):
    """A frame, or one sub-band of it: its covariance, and its training unless it was all zeros."""

    covariance: ComplexArray
    snapshots: float
    training: Training | None
    sources_deg: Directions = ()


class Order(NamedTuple):
    """What a beam is to receive: the `emitter`, or else the best match to its direction.

    With no direction it is blind. `held` weights are kept as they are, and only judged.
    """

    direction_deg: tuple[float, float] | None
    emitter: Emitter | None = None
    held: ComplexArray | None = None


class Reception(NamedTuple):
    """A beam in one frame. `source` is its wanted signal, while that is on the air.

    `response` is the unit-norm one that it keeps, on white channels.
    """

    solution: BeamSolution
    sinr_db: float | None
    flags: BeamFlag
    source: Source | None
    response: ComplexArray | None


class Listener:
    """A beam's memory. Its former may change between frames. `width_deg` is `Protection`'s."""

    def __init__(self, width_deg: float | None = None) -> None:
        self._protection, self._gain = Protection(width_deg), SteadyGain()
        self._parts: list[Listener] = []
        self._solved: tuple[object, BeamSolution] | None = None
        self._pointed: tuple[object, BeamFlag] = (None, WELL)

    def protect(self, width_deg: float | None) -> None:
        """Change the width in which a signal is wanted."""
        for each in (self, *self._parts):
            each._protection.width_deg = width_deg

    def listen(
        self,
        former: BeamFormer,
        heard: Heard,
        order: Order,
        parts: Sequence[tuple[BeamFormer, Heard]] = (),
    ) -> Reception:
        """Form the beam. With `parts` it has a row of weights for each of those sub-bands."""
        look = former.look_at(*order.direction_deg) if order.direction_deg else None
        aim = self._aim(heard.training, look, order.emitter)
        if parts:
            solution, output = self._in_parts(former, heard, order, aim, parts)
        else:
            solution = self._solve(former, heard, order, aim)
            output = _output(former, solution.weights, aim)
        adapts = look is None or former.adapts
        flags = flags_of(output, adapts and order.held is None)
        if look is not None:
            if (basis := (aim and (aim.training.state, aim.emitter), look)) != self._pointed[0]:
                deaf = BeamFlag.DEAF if look.is_deaf else WELL
                self._pointed = basis, pointing_flags(aim) | deaf if aim else deaf
            flags |= self._pointed[1]
        sinr_db = 10 * math.log10(output.sinr) if output.signal else None
        source = aim.source if aim and not aim.is_silent else None
        kept = aim.response.vector if aim and aim.response else look.response[0] if look else None
        return Reception(solution, sinr_db, flags, source, kept)

    def _aim(
        self, training: Training | None, look: Look | None, told: Emitter | None
    ) -> Aim | None:
        if training is None:
            return None
        if look is None or told is not None:
            return aim_at(training, told)
        return self._protection.aim(training, look)

    def _solve(
        self, former: BeamFormer, heard: Heard, order: Order, aim: Aim | None
    ) -> BeamSolution:
        """Return the last frame's weights while all that they were solved for is as it was."""
        if aim is None or order.held is not None or former.monopulse:
            self._solved = None
            return self._solve_anew(former, heard, order, aim)
        look = former.look_at(*order.direction_deg) if order.direction_deg else former
        basis = aim.training.state, aim.emitter, look
        if self._solved and self._solved[0] == basis:
            weights = self._solved[1].weights
            return BeamSolution(weights, power_of(weights, heard.covariance))
        self._solved = basis, self._solve_anew(former, heard, order, aim)
        return self._solved[1]

    def _solve_anew(
        self, former: BeamFormer, heard: Heard, order: Order, aim: Aim | None
    ) -> BeamSolution:
        covariance, white = heard.covariance, former.white
        if order.direction_deg is not None:
            solution = former.form(covariance, heard.snapshots, *order.direction_deg, (), aim)
        if order.held is not None:
            solution = solution if order.direction_deg else BeamSolution(order.held, 0.0)
            power = power_of(order.held, covariance)
            return dataclasses.replace(solution, weights=order.held, power=power)
        if order.direction_deg is None:
            if aim is None:
                return BeamSolution(np.zeros(len(covariance), np.complex128), 0.0)
            weights = blind_weights(aim)
            weights = white.original_weights(weights * self._gain.factor(weights, aim, None))
            return BeamSolution(weights, power_of(weights, covariance))
        if aim is None or not former.adapts:
            return solution
        quiescent = former.look_at(*order.direction_deg).weights
        factor = self._gain.factor(white.weights(solution.weights), aim, quiescent)
        weights, power = solution.weights * factor, solution.power * abs(factor) ** 2
        return dataclasses.replace(solution, weights=weights, power=power)

    def _in_parts(
        self,
        former: BeamFormer,
        heard: Heard,
        order: Order,
        whole: Aim | None,
        parts: Sequence[tuple[BeamFormer, Heard]],
    ) -> tuple[BeamSolution, Output]:
        """Form each sub-band's beam. The whole band says which emitter they are all to keep."""
        if len(self._parts) != len(parts):
            self._parts = [Listener(self._protection.width_deg) for _ in parts]
        if order.direction_deg is None:
            guide = self._solve(former, heard, order._replace(held=None), whole).weights
        solutions, outputs = [], []
        for index, (listener, (own, part)) in enumerate(zip(self._parts, parts, strict=True)):
            held, aim = None if order.held is None else order.held[index], None
            if part.training and order.direction_deg:
                look, barred = own.look_at(*order.direction_deg), _others(part.training, whole)
                aim = listener._protection.aim(part.training, look, barred)
            elif part.training:
                aim = _nearest(part.training, whole)
            if aim and aim.response and held is None and not order.direction_deg:
                held = listener._matched_to(own, aim, guide)
            solutions.append(
                listener._solve(own, part, Order(order.direction_deg, None, held), aim)
            )
            outputs.append(_output(own, solutions[-1].weights, aim))
        return pooled(solutions), Output(*np.sum(outputs, axis=0).tolist())

    def _matched_to(self, former: BeamFormer, aim: Aim, guide: ComplexArray) -> ComplexArray:
        """Return a sub-band's blind weights, with the whole band's gain on its signal."""
        assert aim.response is not None
        weights, guide = blind_weights(aim), former.white.weights(guide)
        weights *= np.vdot(aim.response.vector, guide) / np.vdot(aim.response.vector, weights)
        return former.white.original_weights(weights * self._gain.factor(weights, aim, guide))


def _output(former: BeamFormer, weights: ComplexArray, aim: Aim | None) -> Output:
    return output_of(former.white.weights(weights), aim) if aim else Output()


def _others(training: Training, whole: Aim | None) -> tuple[Source, ...]:
    """Return a sub-band's sources that the whole band knows as others than its wanted emitter."""
    if whole is None or whole.response is None:
        return ()
    wanted = whole.response.vector
    known = (source.response.vector for source in whole.training.on_air)
    others = [vector for vector in known if likeness(vector, wanted) < SAME_EMITTER_LIKENESS]
    return tuple(
        source
        for source in training.on_air
        for vector in others
        if likeness(source.response.vector, vector) > SAME_EMITTER_LIKENESS
        and likeness(source.response.vector, vector) > likeness(source.response.vector, wanted)
    )


def _nearest(training: Training, whole: Aim | None) -> Aim:
    """Return a blind sub-band's aim: its own measure of the whole band's emitter, if it has one."""
    if whole is None or whole.response is None:
        return Aim(training)
    response, barred = whole.response, _others(training, whole)
    sources = [source for source in training.on_air if source not in barred]
    source = min(sources, key=lambda each: distance(each.response, response), default=None)
    if source is None or distance(source.response, response) > 1 - IN_BEAM:
        return Aim(training, whole.emitter, None, response)
    return Aim(training, whole.emitter, source, source.response)

"""Which emitter a beam wants. That one keeps its gain, and every other is interference."""

import math
from typing import NamedTuple

import numpy as np

from rtbf.beam import thresholds
from rtbf.beam.quiescent import Look
from rtbf.beam.scene import Training
from rtbf.beam.small import inverse
from rtbf.beam.sources import Mixture, Source
from rtbf.beam.steering import energy, likeness
from rtbf.ndarrays import ComplexArray, FloatArray
from rtbf.track.emitters import Emitter, Response


class Aim(NamedTuple):
    """A frame's training, and the emitter that a beam wants of it, if there is one.

    `source` is that emitter in the mixture, if it has been heard lately. `response` is what the
    beam must keep. `likeness` is a matched beam's gain to it, and `direction_rad` its (az, el).
    """

    training: Training
    emitter: Emitter | None = None
    source: Source | None = None
    response: Response | None = None
    likeness: float = 1.0
    direction_rad: FloatArray | None = None

    @property
    def is_silent(self) -> bool:
        """Whether the emitter is known, but not on the air."""
        return self.emitter is not None and self.source not in self.training.on_air


def aim_at(training: Training, emitter: Emitter | None) -> Aim:
    """Return the aim of a beam that has been told its emitter."""
    for source in training.mixture.sources:
        if source.emitter is emitter:
            return Aim(training, emitter, source, source.response)
    return Aim(training, emitter, None, emitter.response if emitter else None)


class Protection:
    """Chooses the emitter in a beam that matches it best, and holds it through its silences.

    The beam is `width_deg` across, or else as wide as its own main lobe.
    """

    def __init__(self, width_deg: float | None = None) -> None:
        self.width_deg = width_deg
        self._held: Emitter | None = None
        self._judged: tuple[Mixture, Look, float | None] | None = None
        self._in_beam: list[Aim] = []

    def aim(self, training: Training, look: Look, barred: tuple[Source, ...] = ()) -> Aim:
        """Return this frame's aim. The `barred` sources are known to be interference."""
        if self._judged != (training.mixture, look, self.width_deg):
            self._judged = training.mixture, look, self.width_deg
            known = [source.emitter for source in training.mixture.sources]
            if self._held not in known and self._held in training.memory.emitters:
                known.append(self._held)
            aims = (self._in_the_beam(aim_at(training, emitter), look) for emitter in known)
            self._in_beam = _without_dregs([aim for aim in aims if aim])
        best = held = None
        for aim in self._in_beam:
            if aim.emitter is self._held:
                held = aim
            elif aim.source in training.on_air and aim.source not in barred:
                best = aim if best is None or aim.likeness > best.likeness else best
        if held and held.source not in barred and not (best and _displaces(best, held, training)):
            best = held
        if best is None:
            return Aim(training)
        self._held = best.emitter
        return Aim(training, *best[1:])

    def _in_the_beam(self, aim: Aim, look: Look) -> Aim | None:
        """Return the aim with its place in the beam, or None if it lies outside.

        The array's errors may have taken a response out of the beam, though its direction is in.
        A jammer on a grating lobe is like the beam, but a wave from elsewhere fits it better.
        """
        assert aim.response is not None
        vector, price = _nearest(aim.response, look.response[0])
        alike, waves = likeness(vector, look.response[0]), aim.training.mixture.geometry.waves
        if alike < thresholds.LEAST_LIKENESS and self.width_deg is None:
            return None
        wave = waves.near(vector[:, None], look.direction_rad)
        edge = max(thresholds.IN_BEAM ** (look.taper_loss**2), thresholds.LEAST_LIKENESS)
        is_in = likeness(wave.response, look.response[0]) >= edge or alike > 0.5
        is_in = is_in and wave.misfit < thresholds.WORST_MISFIT
        if wave.misfit > thresholds.CLOSE_MISFIT:
            other = aim.source.wave if aim.source else waves.best(vector)
            if other.misfit < wave.misfit / 3 and price < thresholds.ROUGH_VARIANCE:
                wave, is_in = other, False
        if self.width_deg is not None:
            is_in = _angle_deg(wave.direction_rad, look.direction_rad) <= self.width_deg / 2
        return (
            aim._replace(likeness=alike - price, direction_rad=wave.direction_rad)
            if is_in
            else None
        )


def _without_dregs(aims: list[Aim]) -> list[Aim]:
    """Leave out what is far weaker than another in the beam, and is no plane wave either."""
    powers = [aim.emitter.power if aim.emitter else 0.0 for aim in aims]
    least = thresholds.DREGS_SHARE * max(powers, default=0.0)
    return [
        aim
        for aim, power in zip(aims, powers, strict=True)
        if power >= least or not aim.source or aim.source.wave.misfit < thresholds.FLAGGED_MISFIT
    ]


def _nearest(response: Response, nominal: ComplexArray) -> tuple[ComplexArray, float]:
    """Return a response moved towards a nominal one as its blur allows, and a price in likeness."""
    slack = thresholds.ROUGH_VARIANCE
    if (blurred := energy(response.blur)) < slack / 10:
        return response.vector, 0.0
    rows = np.vstack([response.vector, response.blur])
    ridge = np.diag([0.0] + [slack] * len(response.blur))
    parts = inverse(rows.conj() @ rows.T + ridge) @ rows.conj() @ nominal
    moved: ComplexArray = parts @ rows
    price = slack * (energy(parts[1:]) + math.log(1 + blurred / slack))
    return moved / math.sqrt(energy(moved) + 1e-300), price


def _displaces(rival: Aim, held: Aim, training: Training) -> bool:
    """A rival never heard together with a silent emitter may be that emitter, a little moved."""
    assert rival.emitter is not None
    assert held.emitter is not None
    if held.source in training.on_air or rival.emitter.id in held.emitter.companions:
        return rival.likeness > held.likeness + thresholds.TAKE_OVER_LIKENESS
    return rival.likeness > held.likeness - thresholds.SILENT_LEAD


def _angle_deg(first_rad: FloatArray, second_rad: FloatArray) -> float:
    (az, other_az), (el, other_el) = np.transpose([first_rad, second_rad]).tolist()
    level = math.cos(el) * math.cos(other_el) * math.cos(az - other_az)
    return math.degrees(math.acos(max(min(level + math.sin(el) * math.sin(other_el), 1), -1)))

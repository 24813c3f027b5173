"""How well a beam is doing: its signal against all the rest, and what is wrong."""

import enum
import math
from typing import NamedTuple

import numpy as np

from rtbf.beam import thresholds
from rtbf.beam.protection import Aim
from rtbf.beam.steering import energy
from rtbf.ndarrays import ComplexArray

_AMPLE_SINR = 1e3
_CLEAR_POWER = 10.0  # over the noise: enough to judge a response by


class BeamFlag(enum.Flag):
    """What is wrong with a beam. A frame lists the names, in lower case."""

    NO_SIGNAL = enum.auto()
    UNPARTED = enum.auto()
    INTERFERENCE = enum.auto()
    MISFIT = enum.auto()
    OFF_CENTER = enum.auto()
    DEAF = enum.auto()


WELL = BeamFlag(0)


class Output(NamedTuple):
    """The powers in a beam. `leak` is the interference that doubt about its response may let in.

    `ideal` is what the noise would be in the best beam with no interference. Parts of a beam add.
    """

    signal: float = 0.0
    noise: float = 0.0
    interference: float = 0.0
    leak: float = 0.0
    ideal: float = 0.0

    @property
    def sinr(self) -> float:
        """The signal over all the rest, or 0 if there is none."""
        return self.signal and self.signal / (self.noise + self.interference + self.leak)


def output_of(weights: ComplexArray, aim: Aim) -> Output:
    """Return what white channels' weights give in a frame, in the units of its covariance."""
    training, source, noise = aim.training, aim.source, energy(weights)
    mixture, scale = training.mixture, training.mixture.noise
    gains = weights.conj().dot(mixture.columns)
    gains = gains.real**2 + gains.imag**2
    passed = (gains * training.powers).tolist()
    if source is not None and source in training.on_air:
        column = source.column
        signal, gain = passed.pop(column), float(gains[column])
        leak = gain * float(mixture.doubt[column].dot(training.powers)) / 2
        ideal = gain / float(mixture.sizes[column])
        return Output(
            signal * scale, noise * scale, sum(passed) * scale, leak * scale, ideal * scale
        )
    # A signal too faint to be a source of its own is what the known ones leave unexplained.
    rest = noise + sum(passed)
    signal = float(np.vdot(weights, training.covariance.dot(weights)).real) - rest
    if signal < rest * (thresholds.FAINT_SHARE + 4 / math.sqrt(training.snapshots)):
        signal = 0.0
    return Output(signal * scale, noise * scale, sum(passed) * scale, 0.0, noise * scale)


def flags_of(output: Output, adapts: bool) -> BeamFlag:
    """Return what is wrong with what a beam puts out."""
    if not output.signal:
        return BeamFlag.NO_SIGNAL
    unwanted = output.interference + output.leak
    # A canceller pays in noise for a null near its signal. A fixed beam's noise is its design.
    cost = (output.noise + unwanted) / output.ideal if adapts else 1 + unwanted / output.noise
    is_costly = cost > thresholds.FLAGGED_COST and output.sinr < _AMPLE_SINR
    if not adapts:
        return BeamFlag.INTERFERENCE if is_costly else WELL
    is_doubtful = output.leak > max(thresholds.FLAGGED_LEAK * output.signal, output.noise)
    return BeamFlag.UNPARTED if is_costly or is_doubtful else WELL


def pointing_flags(aim: Aim) -> BeamFlag:
    """Return what is wrong with steering a beam by the geometry.

    An interferer may fit no plane wave by its own echoes, so a signal that fits clears the array.
    """
    training, own = aim.training, None if aim.is_silent else aim.source
    levels = training.powers * training.mixture.sizes
    clear = [source for source in training.on_air if levels[source.column] > _CLEAR_POWER]
    flags = BeamFlag.OFF_CENTER if own and aim.likeness < thresholds.OFF_CENTER else WELL
    if clear and not (aim.source and aim.source.wave.misfit < thresholds.CLOSE_MISFIT):
        strongest = max(clear, key=lambda source: levels[source.column])
        judged = [source for source in clear if source in (own, strongest)]
        if max(source.wave.misfit for source in judged) > thresholds.FLAGGED_MISFIT:
            flags |= BeamFlag.MISFIT
    return flags

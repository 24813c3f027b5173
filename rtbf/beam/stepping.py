"""Following one emitter that moves among others that do not, without parting them all again."""

import math

import numpy as np

from rtbf.beam.modes import Modes
from rtbf.beam.small import inverse
from rtbf.beam.sources import Mixture, Source, response_of
from rtbf.beam.thresholds import CHANCE_VARIANCES, FRAME_STEP, UNSETTLED
from rtbf.ndarrays import FloatArray

_EXPOSED = 0.1  # of the noise
_NOISIER = 1.25
_STILL = 1e-3  # of a squared sine, beyond chance


def stepped(
    mixture: Mixture, on_air: list[Source], moved: FloatArray, modes: Modes, snapshots: float
) -> Mixture | None:
    """Return a frame's mixture, if it is the last but for a step by the source that `moved` most.

    The old outputs still hold none of the sources that stayed. So the first gives the mover's new
    response, the next ones its leftovers, and the rest the others, each less those before it.
    """
    if not len(on_air) <= modes.count <= len(moved) or not on_air:
        return None
    if modes.noise > _NOISIER * mixture.noise:  # a source has been taken for noise
        return None
    sources = sorted(on_air, key=lambda source: -moved[source.column])
    named = {source.column for source in mixture.sources}
    leftovers = [column for column in np.argsort(-mixture.sizes).tolist() if column not in named]
    spare = modes.count - len(sources)
    order = [sources[0].column, *leftovers[:spare], *(each.column for each in sources[1:])]
    pairs = np.ix_(order, order)
    if len(order) < modes.count or mixture.doubt[pairs].max() > UNSETTLED:
        return None
    factor = np.diag(np.sqrt(modes.values[: modes.count] / modes.noise - 1))
    turned = factor @ np.linalg.qr((mixture.unmixer[order] @ modes.span @ factor).conj().T)[0]
    doubt = mixture.doubt[pairs]
    doubt = np.maximum(doubt, np.tril(doubt.T.clip(2 / snapshots), -1))
    columns, unmixer = modes.span @ turned, inverse(turned) @ modes.span.conj().T
    new = Mixture(
        columns, unmixer, modes.noise, doubt, mixture.beating[pairs], mixture.geometry, []
    )
    alike = np.abs((mixture.columns[:, order].conj() * columns).sum(axis=0)) ** 2
    apart = 1 - alike / (mixture.sizes[order] * new.sizes)
    limits = _STILL + CHANCE_VARIANCES * len(columns) * (1 + new.floors) / (snapshots * new.sizes)
    limits[: 1 + spare] += 0.5 if spare else FRAME_STEP
    # The others' errors along the mover's old response do no harm until it has left that behind.
    new.travel = mixture.travel + math.sqrt(max(apart[0], 0))
    exposed = new.travel**2 * new.sizes[0] * doubt[0, 1 + spare :].max(initial=0)
    if (apart > limits).any() or exposed > _EXPOSED:
        return None
    for source in sources:
        column = order.index(source.column)
        response = response_of(new, column, snapshots)
        new.sources.append(Source(column, response, source.emitter, source.geometry, source.found))
    sources[0].emitter.response = new.sources[0].response
    return new

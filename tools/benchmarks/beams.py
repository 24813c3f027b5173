"""A frame's work for one adaptive beam, against the textbook's few lines of NumPy."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from rtbf.array.manifold import manifold
from rtbf.beam.former import BeamFormer, BeamSolution
from rtbf.beam.listener import Heard, Listener, Order
from rtbf.beam.scene import Scene
from rtbf.ndarrays import ComplexArray
from tools.benchmarks.processes import SNAPSHOTS
from tools.benchmarks.timing import Comparison

_LOOK_DEG, _SOURCE_DEG, _JAMMER_DEG = 20.0, 20.5, -35.0
_STEPS = 2
_TOLERANCE = 1e-2


def comparisons() -> Iterator[Comparison]:
    """Yield a row for each size of line."""
    for channels in (4, 16):
        source, jammer = (
            _response(channels, np.radians(az))[0] for az in (_SOURCE_DEG, _JAMMER_DEG)
        )
        covariance = np.eye(channels) + 10 * np.outer(source, source.conj())
        covariance += 1000 * np.outer(jammer, jammer.conj())
        line = manifold(np.outer(np.arange(channels), [0.5, 0, 0]))
        former = BeamFormer(line, adapt=True, monopulse=True)
        yield Comparison(
            f"a frame's GSC and monopulse, {channels} channels",
            "plain NumPy, told that there are two sources",
            partial(_in_a_still_scene, former, Scene(former.waves), Listener(), covariance),
            [partial(_with_numpy, covariance)],
            _error,
            _TOLERANCE,
        )


def _in_a_still_scene(
    former: BeamFormer, scene: Scene, listener: Listener, covariance: ComplexArray
) -> BeamSolution:
    heard = Heard(covariance, SNAPSHOTS, scene.update(covariance, SNAPSHOTS, 0.0))
    return listener.listen(former, heard, Order((_LOOK_DEG, 0.0))).solution


def _response(channels: int, az_rad: float) -> ComplexArray:
    """Return a half-wavelength line's response and its slope, about the line's middle."""
    phases = 1j * np.pi * (np.arange(channels) - (channels - 1) / 2)
    response = np.exp(phases * np.sin(az_rad))
    return np.array([response, response * phases * np.cos(az_rad)])


def _with_numpy(covariance: ComplexArray) -> tuple[ComplexArray, float]:
    """Find the wanted signal among the strong modes, take it out, cancel the rest, and measure."""
    channels, az_rad = len(covariance), np.radians(_LOOK_DEG)
    values, vectors = np.linalg.eigh(covariance)
    weak, strong = vectors[:, :-2].conj(), vectors[:, -2:]
    powers = values[-2:] / values[:-2].mean() - 1
    quiescent = _response(channels, az_rad)[0] / channels
    for _ in range(_STEPS):
        outside, slope = _response(channels, az_rad) @ weak
        az_rad -= np.vdot(slope, outside).real / np.vdot(slope, slope).real
    wanted = _response(channels, az_rad)[0]
    blocking = np.linalg.svd(wanted[:, None])[0][:, 1:]
    power = 1 / np.sum(np.abs(wanted @ strong.conj()) ** 2 / powers)
    background = np.eye(channels) + (strong * powers) @ strong.conj().T
    background -= power * np.outer(wanted, wanted.conj())
    blocked = blocking.conj().T @ background
    weights = quiescent - blocking @ np.linalg.solve(blocked @ blocking, blocked @ quiescent)

    response = _response(channels, az_rad).T
    beams = np.linalg.solve(background, response)
    outputs = beams.conj().T @ (covariance - background) @ beams
    gains = beams.conj().T @ response
    gains /= gains[0, 0]
    slope = (gains[1, 1] - gains[1, 0] * gains[0, 1]).real
    az_rad += (outputs[1, 0] / outputs[0, 0] - gains[1, 0]).real / slope
    return weights, float(np.degrees(az_rad))


def _error(ours: BeamSolution, theirs: tuple[ComplexArray, float]) -> float:
    """The weights differ by the phase between the line's end and its middle."""
    weights, az_deg = theirs
    turned = weights * np.exp(1j * np.angle(np.vdot(weights, ours.weights)))
    apart = float(np.linalg.norm(ours.weights - turned) / np.linalg.norm(weights))
    return max(apart, abs((ours.monopulse_az_deg or 0.0) / az_deg - 1))

"""From references to the calibration that best predicts an angle it has not seen."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rtbf.array.calibration import Calibration, Reference, Response
from rtbf.calibrate.cables import describe_order, likelier_orders
from rtbf.calibrate.channels import Rig, mean_delays, noise_after, simplest_delays
from rtbf.calibrate.models import common_gains, errors_of, fit_leaks, fit_response, neighbours_of
from rtbf.calibrate.thresholds import (
    BETTER_SHARE,
    NEGLIGIBLE_DEG,
    RESTART_SAMPLES,
    WORST_RESIDUAL_DEG,
)
from rtbf.calibrate.trial import trial_of
from rtbf.errors import InputError
from rtbf.ndarrays import ComplexArray, FloatArray

_ANGLES_FOR_COUPLING = 3
_ANGLES_FOR_RESPONSE = 5
_MOST_RINGS = 3
_MOST_MODELLED_ELEMENTS = 256
_WORST_CONDITION = 30.0


@dataclass(frozen=True)
class _Model:
    """`errors` are (angles, channels), in nepers + j radians, with each angle left out in turn."""

    gains: ComplexArray
    errors: ComplexArray
    coupling: ComplexArray | None = None
    response: Response | None = None

    @property
    def error_deg(self) -> float:
        return math.degrees(math.sqrt(np.mean(np.abs(self.errors) ** 2)))


def fit_calibration(rig: Rig, references: Sequence[Reference]) -> Calibration:
    """Return the calibration, or raise InputError if the references contradict the array.

    A splitter says nothing of the antennas, so beside a beacon it serves only for the delays.
    """
    delays = _agreed_delays(rig, references)
    used = [each for each in references if each.direction_deg is not None] or list(references)
    received = np.array([rig.undelayed(each, delays) for each in used])
    expected = np.array([rig.expected(each) for each in used])
    _check_cables(received, expected)

    measuring_deg = math.sqrt(np.mean([each.residual_deg**2 for each in used]))
    model = plain = _gains_alone(received / expected)
    if model.error_deg > max(NEGLIGIBLE_DEG, 2 * measuring_deg):
        for richer in _richer_models(rig, used, received, expected):
            if richer.error_deg < BETTER_SHARE * model.error_deg:
                model = richer
    residual_deg = max(measuring_deg, math.degrees(math.sqrt(np.mean(model.errors.imag**2))))
    # A channel's phase means little where it has faded.
    sizes = np.abs(received / expected / model.gains) ** 2
    sizes = np.minimum(sizes / sizes.mean(axis=1, keepdims=True), 1)
    if (
        math.degrees(math.sqrt(np.average(model.errors.imag**2, weights=sizes)))
        > WORST_RESIDUAL_DEG
    ):
        raise InputError(
            f"The references disagree by {residual_deg:.0f}° of phase. Check their angles and "
            "[array], and that the radio has kept its phases since the first."
        )
    calibration = Calibration(
        rig.center_hz,
        rig.sample_rate_hz,
        rig.gain_db,
        model.gains,
        delays,
        noise_after(model.gains, rig, used),
        residual_deg,
        model.coupling,
        model.response,
        tuple(references),
    )
    if len(used) < _ANGLES_FOR_RESPONSE or used[0].direction_deg is None or rig.antennas.analog:
        return calibration
    return replace(calibration, trial=trial_of(rig, calibration, used, model.errors, plain.errors))


def _agreed_delays(rig: Rig, references: Sequence[Reference]) -> FloatArray:
    none = np.zeros(rig.antennas.channels)
    measured = mean_delays(rig, references)
    if measured is None:
        return none
    earlier, latest = mean_delays(rig, references[:-1]), mean_delays(rig, references[-1:])
    if earlier and latest:
        moves = latest[0] - earlier[0]
        beyond = np.abs(moves) - RESTART_SAMPLES - 5 * np.hypot(earlier[1], latest[1])
        if beyond.max() > 0:
            raise InputError(
                f"Channel {beyond.argmax()}'s delay has moved by {moves[beyond.argmax()]:+.1f} "
                "samples since the earlier references, so they no longer hold. Start again."
            )
    return simplest_delays(*measured, none)


def _check_cables(received: ComplexArray, expected: ComplexArray) -> None:
    orders = likelier_orders(received, expected)
    if len(orders) == 1:
        select = f", or set [source] select = {np.argsort(orders[0]).tolist()}"
        raise InputError(
            f"The references fit only if {describe_order(orders[0])}. "
            f"Put them right{select * (len(orders[0]) <= 16)}, and start again with one angle."
        )
    if orders:
        raise InputError(
            f"The references fit only if {', or '.join(map(describe_order, orders[:4]))}. "
            "Check those cables, or try an angle that tells them apart."
        )


def _gains_alone(ratios: ComplexArray) -> _Model:
    gains = common_gains(ratios)
    errors = errors_of(ratios / gains)
    return _Model(gains, errors * len(ratios) / max(len(ratios) - 1, 1))


def _richer_models(
    rig: Rig, used: Sequence[Reference], received: ComplexArray, expected: ComplexArray
) -> list[_Model]:
    """Return the models that so many angles can test, simplest first."""
    angles, channels = received.shape
    if rig.antennas.analog or angles < _ANGLES_FOR_COUPLING or channels > _MOST_MODELLED_ELEMENTS:
        return []
    rings = neighbours_of(rig.positions_m, _MOST_RINGS)
    coupled = (_coupled(received, expected, rings[: n + 1]) for n in range(len(rings)))
    models = [model for model in coupled if model]
    if angles >= _ANGLES_FOR_RESPONSE:
        gains = common_gains(received / expected)
        directions_deg = np.array([each.direction_deg for each in used])
        table, errors = fit_response(received / expected / gains, directions_deg, rig.positions_m)
        models.append(_Model(gains, errors, response=table))
    return models


def _coupled(received: ComplexArray, expected: ComplexArray, rings: FloatArray) -> _Model | None:
    heard = expected @ rings

    def ratios_by(angles: np.ndarray) -> tuple[ComplexArray, ComplexArray]:
        leaks = fit_leaks(received[angles], expected[angles], heard[:, angles])
        return leaks, received / (expected + np.tensordot(leaks, heard, 1))

    errors, every = [], np.arange(len(received))
    for left_out in every:
        _, ratios = ratios_by(every != left_out)
        errors.append(errors_of(ratios[left_out] / common_gains(ratios[every != left_out])))
    leaks, ratios = ratios_by(every)
    coupling = np.eye(len(rings[0])) + np.tensordot(leaks, rings, 1)
    if np.linalg.cond(coupling) > _WORST_CONDITION:
        return None
    return _Model(common_gains(ratios), np.array(errors), coupling)

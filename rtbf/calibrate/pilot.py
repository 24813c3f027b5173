"""Bringing a calibration up to date from a pilot at a known angle."""

import math
from dataclasses import replace

import numpy as np

from rtbf.array.calibration import Calibration, Reference, normalised
from rtbf.calibrate.channels import Rig, noise_after, simplest_delays
from rtbf.calibrate.thresholds import CHANGE_SIGNIFICANT, LEAST_CHANGE_DEG
from rtbf.ndarrays import ComplexArray, FloatArray, IntArray


def refreshed(
    calibration: Calibration | None, rig: Rig, pilot: Reference, working: IntArray
) -> Calibration:
    """Return new gains and delays, or the same calibration if the pilot agrees with it.

    `pilot` was measured on the `working` channels alone, after the calibration's delays had been
    put right. The other channels, the coupling and the response stay as they were.
    """
    channels = rig.antennas.channels
    tuning = (rig.center_hz, rig.sample_rate_hz, rig.gain_db)
    before = calibration or Calibration(
        *tuning, np.ones(channels, np.complex128), np.zeros(channels), np.ones(channels)
    )
    pilot = _on_every_channel(pilot, working, channels)
    expected = rig.expected(pilot)
    if pilot.direction_deg is not None:
        expected = before.before_gains(rig.ideal(pilot), *pilot.direction_deg)

    further = np.zeros(channels)
    measured = rig.own_delays(pilot)
    if measured is not None and pilot.delay_sigmas_samples is not None:
        further[working] = simplest_delays(
            measured[working] - measured[working[0]],
            pilot.delay_sigmas_samples[working],
            further[working],
        )
    change = normalised((rig.undelayed(pilot, further) / expected / before.gains)[working])
    if (
        calibration is not None
        and calibration.mismatch(*tuning) is None
        and not further.any()
        and _size_deg(change) < max(LEAST_CHANGE_DEG, CHANGE_SIGNIFICANT * pilot.residual_deg)
    ):
        return calibration

    gains = before.gains.copy()
    gains[working] *= change
    has_noise = len(working) == channels and pilot.noise is not None
    lasting_deg = before.residual_deg if len(before.references) > 1 else 0.0
    return replace(
        before,
        center_hz=rig.center_hz,
        sample_rate_hz=rig.sample_rate_hz,
        gain_db=rig.gain_db,
        gains=normalised(gains),
        delays_samples=before.delays_samples + further,
        noise=noise_after(gains, rig, [pilot]) if has_noise else before.noise,
        residual_deg=max(pilot.residual_deg, lasting_deg),
    )


def _size_deg(change: ComplexArray) -> float:
    """Return the rms of a change in gains, with nepers counted as radians."""
    return math.degrees(np.log(change).std())


def _on_every_channel(pilot: Reference, working: IntArray, channels: int) -> Reference:
    def spread(values: FloatArray | None) -> FloatArray | None:
        if values is None:
            return None
        whole = np.zeros(channels)
        whole[working] = values
        return whole

    amplitudes = np.ones(channels, np.complex128)
    amplitudes[working] = pilot.amplitudes
    return replace(
        pilot,
        amplitudes=amplitudes,
        delays_samples=spread(pilot.delays_samples),
        delay_sigmas_samples=spread(pilot.delay_sigmas_samples),
        noise=spread(pilot.noise),
    )

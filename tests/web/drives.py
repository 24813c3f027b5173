"""A recording of a drive past a transmitter."""

import numpy as np

from tests.calibrate.roofs import PLACES_WL, RATE_HZ, pipeline_in, save_drive
from tests.doa.scenes import waves
from tests.signals import noise

EAST_M, NORTH_M = 111_319, 110_574  # in a degree, on the equator
LENGTH_S = 20


def true_az_deg(t_s):
    """The car goes east at 50 m/s, past a transmitter 500 m north of the middle of its road."""
    return np.degrees(np.arctan2(500 - 50 * t_s, 500)) - 90


def save_a_pass(folder):
    times_s, rng = np.arange(round(LENGTH_S * RATE_HZ)) / RATE_HZ, np.random.default_rng(0)
    heard = 10 * noise(rng, len(times_s), 1) * waves(PLACES_WL, true_az_deg(times_s)).T
    captures = {
        at: {
            "spatial:aperture_azimuth": 90.0,
            "core:geolocation": {"type": "Point", "coordinates": [50 * times_s[at] / EAST_M, 0.0]},
        }
        for at in range(0, len(times_s), 400)
    }
    samples = ((heard + noise(rng, len(times_s), 5)) / 200).astype(np.complex64)
    save_drive(folder / "drive", samples, captures)


def uncalibrated(folder, more=""):
    path = pipeline_in(folder, more)
    path.write_text(path.read_text().replace(', calibration = "cal.json"', ""))
    return path

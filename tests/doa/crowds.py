"""Many sources on antennas that are scattered over a field."""

import numpy as np

from rtbf.doa.library import directions
from tests.doa.scenes import sampled, turn_deg, waves


def scattered(seed, elevation, count, snr_db, snapshots, error_deg=0):
    """Return 24 antennas' places, the sources' directions and SNRs, and a covariance."""
    rng = np.random.default_rng(seed)
    places = np.c_[rng.uniform(-4, 4, (24, 2)), np.zeros(24)]
    az_deg = rng.uniform(-180, 180, count)
    el_deg = elevation * np.degrees(np.arcsin(rng.uniform(0.2, 1, count)))
    snrs_db = snr_db + rng.uniform(-5, 5, count)
    heard = waves(places, az_deg, el_deg) * 10 ** (snrs_db / 20)
    heard *= np.exp(1j * np.radians(error_deg) * rng.normal(size=(24, 1)))
    covariance = sampled(rng, heard @ heard.conj().T + np.eye(24), snapshots)
    return places, az_deg, el_deg, snrs_db, covariance


def crowd_errors(seeds, elevation, snr_db, snapshots, error_deg, method="auto"):
    """Return how many sigma each detection is from the nearest of thirty, and its SNR's error."""
    sigmas_off, levels_off_db = [], []
    for seed in seeds:
        places, az_deg, el_deg, snrs_db, covariance = scattered(
            seed, elevation, 30, snr_db, snapshots, error_deg
        )
        for one in directions(covariance, snapshots, places, elevation=elevation, method=method):
            off = np.abs(turn_deg(one["az_deg"] - az_deg)) / one["sigma_deg"]
            if elevation:
                off = np.maximum(off, np.abs(one["el_deg"] - el_deg) / one["sigma_el_deg"])
            sigmas_off.append(off.min())
            levels_off_db.append(one["snr_db"] - snrs_db[off.argmin()])
    return np.array(sigmas_off), np.array(levels_off_db)

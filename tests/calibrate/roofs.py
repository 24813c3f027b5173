"""A circle on a car's roof, made from the physics alone."""

import json

import numpy as np

import rtbf
from tests.doa.scenes import circle, turn_deg, waves
from tests.signals import LIGHT_M_S, noise

PLACES_WL = circle(5, 0.35)
RATE_HZ, CENTER_HZ = 8000.0, LIGHT_M_S  # a wavelength of one metre


class Roof:
    """Any phases, uneven coupling of about −14 dB, and a rack that scatters at −14 dB."""

    def __init__(self, seed):
        self.rng = rng = np.random.default_rng(seed)
        apart = np.linalg.norm(PLACES_WL[:, None] - PLACES_WL, axis=2) + np.eye(5)
        uneven = np.triu(np.exp(rng.normal(0, 0.25, (5, 5)) + 1j * rng.normal(0, 0.5, (5, 5))), 1)
        leaks = 0.2 * apart[0, 1] / apart * np.exp(-2j * np.pi * apart) * (uneven + uneven.T)
        self.gains = 10 ** rng.normal(0, 0.05, 5) * np.exp(2j * np.pi * rng.random(5))
        self.coupling = np.eye(5) + leaks
        self.rack_wl = circle(12, rng.uniform(0.9, 1.6))[rng.integers(12)]

    def response(self, az_deg):
        """Return (elements, directions)."""
        paths_wl = np.linalg.norm(PLACES_WL - self.rack_wl, axis=1)[:, None]
        scattered = 0.2 * paths_wl.mean() / paths_wl * np.exp(-2j * np.pi * paths_wl)
        field = waves(PLACES_WL, az_deg) + scattered * waves(self.rack_wl[None], az_deg)
        return self.gains[:, None] * (self.coupling @ field)

    def hear(self, az_deg, amplitudes):
        """Return (snapshots, elements) of a carrier, with an azimuth and a level for each."""
        tone = amplitudes * np.exp(0.8j * np.arange(len(az_deg)))
        heard = (
            tone[:, None] * self.response(az_deg).T + noise(self.rng, len(az_deg), 5) * self.gains
        )
        return (heard / 200).astype(np.complex64)


def uneven_turn_deg(times_s, duration_s):
    """A whole turn that speeds up and nearly stops, twice."""
    share = times_s / duration_s
    return 370 * (share - 0.9 * np.sin(4 * np.pi * share) / (4 * np.pi))


def save_drive(stem, samples, captures, center_hz=CENTER_HZ):
    """Write SigMF from its specification. `captures` gives the further fields by sample."""
    samples.tofile(stem.with_suffix(".sigmf-data"))
    header = {"core:datatype": "cf32_le", "core:sample_rate": RATE_HZ, "core:num_channels": 5}
    listed = [
        {"core:sample_start": start, "core:frequency": center_hz, **more}
        for start, more in captures.items()
    ]
    stem.with_suffix(".sigmf-meta").write_text(json.dumps({"global": header, "captures": listed}))


def pipeline_in(folder, more=""):
    """Return a pipeline that plays `drive`, whose calibration is to be cal.json."""
    (folder / "car.toml").write_text(
        'source = {driver = "replay", path = "drive.sigmf-meta"}\n'
        'array = {layout = "circle", elements = 5, radius_m = 0.35, calibration = "cal.json"}\n'
        f"frames = {{samples = 512}}\n{more}"
    )
    return folder / "car.toml"


def save_turn(folder, roof, duty=1.0, share=1.0, duration_s=20, step=80):
    """Record `share` of an uneven turn, with a beacon at 40° that pulses five times a second."""
    times_s = np.arange(round(share * duration_s * RATE_HZ)) / RATE_HZ
    headings_deg = uneven_turn_deg(times_s, duration_s)
    samples = roof.hear(40 - headings_deg, 10.0 * (5 * times_s % 1 < duty))
    told_deg = headings_deg[::step] % 360
    save_drive(
        folder / "drive",
        samples,
        {step * n: {"spatial:aperture_azimuth": h} for n, h in enumerate(told_deg)},
    )


def tried(folder, roof, az_deg):
    """Return each azimuth's error, its sigma, its count of sources and whether it has a flag."""
    save_drive(folder / "drive", roof.hear(np.repeat(az_deg, 512), 10.0), {0: {}})
    frames = rtbf.Pipeline(folder / "car.toml")
    found = [(frame["detections"], frame["flags"]) for frame in frames]
    rows = [
        (each[0]["az_deg"], each[0]["sigma_deg"], len(each), bool(flags)) for each, flags in found
    ]
    found_deg, *rest = np.array(rows).T
    return turn_deg(found_deg - az_deg), *rest

"""The real captures, read without the product's readers."""

import numpy as np

import rtbf
from tests.calibrate.bench import calibrated

SWEEPS = {"2024-10-15": False, "2025-01-14": True}  # whether the tone is away from DC
SWEEP_DEG = range(-60, 61, 10)
RADAR_DEG = [0, 7]
RADAR_CUTS = {"gapped": np.r_[0:16, 70:86], "whole": np.r_[0:86]}
SKY_DEG = {"Cas A": (299.98, 68.94), "Cyg A": (296.00, 32.65), "Sun": (97.63, 35.16)}
SKY_SNAPSHOTS = 195_312  # one second of a subband


def covariance_of(samples, remove_mean=False):
    samples = samples.astype(complex)
    samples = samples - samples.mean(axis=0) if remove_mean else samples
    return samples.T @ samples.conj() / len(samples)


def load_mat(path, name):
    from scipy.io import loadmat

    return loadmat(path)[name]


def sweep(captures, day):
    """Yield the covariance and its snapshots at each of SWEEP_DEG."""
    for az_deg in SWEEP_DEG:
        samples = load_mat(captures / "rfsoc-line4" / day / f"{az_deg}.mat", "rawData")
        yield covariance_of(samples, SWEEPS[day]), len(samples)


def pluto_frames(captures, test):
    """Yield each frame's covariance and snapshots."""
    with np.load(captures / "pluto-2ch" / f"pluto_50ms_{test}.npz") as file:
        samples = np.column_stack([file["rx0"], file["rx1"]])
    for frame in np.split(samples, range(65536, len(samples), 65536)):
        yield covariance_of(frame, True), len(frame)


def radar_snapshot(captures):
    return load_mat(captures / "radar-line86" / "realData_demo.mat", "bv_final")


def lofar_sky(captures):
    """Return the live antennas' positions in wavelengths, and their calibrated covariance."""
    folder = captures / "lofar-48"
    raw = np.fromfile(folder / "20170621_072634_sb350_xst.dat", "<c16").reshape(96, 96)
    table = (folder / "CalTable-509-LBA_SPARSE_EVEN-10_90.dat").read_bytes()
    gains = np.frombuffer(table.split(b"HeaderStop\n")[1], "<c16").reshape(512, 96)[350]
    raw = raw / np.outer(gains.conj(), gains)
    live = np.flatnonzero(np.arange(48) != 46)
    positions_m = np.loadtxt(folder / "derived_positions_enu_m.csv", delimiter=",")
    both = (raw[::2, ::2] + raw[1::2, 1::2])[np.ix_(live, live)]
    return positions_m[live] * 68.359e6 / 299_792_458, both


def sky_misses_deg(found_deg):
    """Return the arc from each of SKY_DEG to the nearest of some (az, el) directions."""
    az, el = np.radians(list(SKY_DEG.values())).T[..., None]
    found_az, found_el = np.radians(found_deg).T
    cosines = np.sin(el) * np.sin(found_el) + np.cos(el) * np.cos(found_el) * np.cos(az - found_az)
    return np.degrees(np.arccos(cosines.max(axis=1)))


def calibrated_sweep(captures, day, first, folder):
    """Calibrate on every other angle from the `first`. Return the rest's errors and sigmas."""
    array = {"layout": "line", "elements": 4, "spacing_wl": 0.5}
    (pipeline := folder / "sweep.toml").write_text(
        'source = {driver = "replay", path = "x.mat", sample_rate_hz = 250e6, center_hz = 4.5e9}\n'
        'array = {layout = "line", elements = 4, spacing_wl = 0.5}\n'
        f"frames = {{remove_dc = {str(SWEEPS[day]).lower()}}}\n"
    )
    file, rows = folder / f"{day}-{first}.json", []
    paths = {az_deg: str(captures / "rfsoc-line4" / day / f"{az_deg}.mat") for az_deg in SWEEP_DEG}
    for az_deg in SWEEP_DEG[first::2]:
        calibrated(
            pipeline, f"--set=source.path={paths[az_deg]}", f"--az={az_deg}", "--add", "-o", file
        )
    for az_deg in SWEEP_DEG[1 - first :: 2]:
        changes = {"source.path": paths[az_deg], "array": array | {"calibration": str(file)}}
        one = next(iter(rtbf.Pipeline(pipeline, changes)))["detections"][0]
        rows.append((one["az_deg"] - az_deg, one["sigma_deg"]))
    return np.array(rows).T

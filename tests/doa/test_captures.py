"""Real recordings, against the angles that their authors give."""

import numpy as np
import pytest

from rtbf.array.manifold import manifold
from rtbf.array.view import View
from rtbf.doa.finder import Finder
from tests.doa.scenes import finder_for, line, turn_deg, waves


def covariance_of(samples, remove_mean):
    samples = samples.astype(complex)
    samples = samples - samples.mean(axis=0) if remove_mean else samples
    return samples.T @ samples.conj() / len(samples)


def load_mat(path, name):
    from scipy.io import loadmat

    return loadmat(path)[name]


@pytest.mark.parametrize(("sweep", "remove_mean"), [("2024-10-15", False), ("2025-01-14", True)])
def test_an_uncalibrated_line_gives_one_bearing_as_good_as_bartlett(captures, sweep, remove_mean):
    finder, grid_deg = finder_for(line(4)), np.arange(-90, 90, 0.02)
    scan = waves(line(4), grid_deg)
    counts, ours, plain, sigmas = [], [], [], []
    for truth in range(-60, 61, 10):
        samples = load_mat(captures / "rfsoc-line4" / sweep / f"{truth}.mat", "rawData")
        covariance = covariance_of(samples, remove_mean)
        found = finder.find(covariance, len(samples))
        counts.append(len(found))
        ours.append(found[0]["az_deg"] - truth)
        sigmas.append(found[0]["sigma_deg"])
        plain.append(grid_deg[np.sum(scan.conj() * (covariance @ scan), 0).real.argmax()] - truth)
    assert counts.count(1) >= 12
    assert np.linalg.norm(ours) <= 1.1 * np.linalg.norm(plain)
    assert np.sum(np.abs(ours) <= 2 * np.array(sigmas)) >= 11


def pluto_frames(path):
    with np.load(path) as file:
        samples = np.column_stack([file["rx0"], file["rx1"]])
    finder, size = finder_for(line(2)), 65536
    frames = [samples[start : start + size] for start in range(0, len(samples), size)]
    return [finder.find(covariance_of(frame, True), len(frame)) for frame in frames]


def test_a_pluto_finds_its_signal_and_nothing_in_its_noise(captures):
    frames = pluto_frames(captures / "pluto-2ch" / "pluto_50ms_alive_test.npz")
    assert [one["az_deg"] for (one,) in frames] == pytest.approx([6.5] * 4, abs=0.5)
    assert not any(pluto_frames(captures / "pluto-2ch" / "pluto_50ms_raw_capture.npz"))


@pytest.mark.parametrize("method", ["auto", "virtual_fill"])
@pytest.mark.parametrize("kept", [np.r_[0:16, 70:86], np.r_[0:86]], ids=["gapped", "whole"])
def test_one_radar_snapshot_gives_both_targets(captures, method, kept):
    snapshot = load_mat(captures / "radar-line86" / "realData_demo.mat", "bv_final")[:, kept]
    found = finder_for(line(86)[kept], method).find(covariance_of(snapshot, False), 1)
    assert sorted(one["az_deg"] for one in found) == pytest.approx([0, 7], abs=0.3)


def lofar_sky(folder):
    raw = np.fromfile(folder / "20170621_072634_sb350_xst.dat", "<c16").reshape(96, 96)
    table = (folder / "CalTable-509-LBA_SPARSE_EVEN-10_90.dat").read_bytes()
    gains = np.frombuffer(table.split(b"HeaderStop\n")[1], "<c16").reshape(512, 96)[350]
    raw = raw / np.outer(gains.conj(), gains)
    live = np.flatnonzero(np.arange(48) != 46)
    positions_m = np.loadtxt(folder / "derived_positions_enu_m.csv", delimiter=",")
    both = (raw[::2, ::2] + raw[1::2, 1::2])[np.ix_(live, live)]
    return positions_m[live] * 68.359e6 / 299_792_458, np.ascontiguousarray(both)


@pytest.mark.parametrize("sources", [3, None])
def test_capon_finds_cas_a_cyg_a_and_the_sun(captures, sources):
    positions, covariance = lofar_sky(captures / "lofar-48")
    finder = Finder(manifold(positions), View((-180, 180), (0, 90)), "capon", sources)
    found = finder.find(covariance, 195_312)
    for az_deg, el_deg in [(299.98, 68.94), (296.00, 32.65), (97.63, 35.16)]:
        across = [
            turn_deg(one["az_deg"] - az_deg) * np.cos(np.radians(el_deg)) for one in found[:3]
        ]
        assert np.hypot(across, [one["el_deg"] - el_deg for one in found[:3]]).min() < 1

"""Real recordings, against the angles that their authors give."""

import numpy as np
import pytest

from rtbf.doa.library import directions
from tests.doa import captures as real
from tests.doa.scenes import line, waves
from tests.running import some


@pytest.mark.parametrize("day", real.SWEEPS)
def test_an_uncalibrated_line_gives_one_bearing_as_good_as_bartlett(captures, day):
    grid_deg = np.arange(-90, 90, 0.02)
    scan = waves(line(4), grid_deg)
    counts, ours, plain, sigmas = [], [], [], []
    for truth, (covariance, count) in zip(real.SWEEP_DEG, real.sweep(captures, day), strict=True):
        found = directions(covariance, count, line(4))
        counts.append(len(found))
        ours.append(found[0]["az_deg"] - truth)
        sigmas.append(found[0]["sigma_deg"])
        plain.append(grid_deg[np.sum(scan.conj() * (covariance @ scan), 0).real.argmax()] - truth)
    assert counts.count(1) >= 12
    assert np.linalg.norm(ours) <= 1.1 * np.linalg.norm(plain)
    assert np.sum(np.abs(ours) <= 2 * np.array(sigmas)) >= 11


def test_a_pluto_finds_its_signal_and_nothing_in_its_noise(captures):
    signal, noise = (
        [directions(*frame, line(2)) for frame in real.pluto_frames(captures, test)]
        for test in ("alive_test", "raw_capture")
    )
    assert [one["az_deg"] for (one,) in signal] == pytest.approx([6.5] * 4, abs=0.5)
    assert not any(some(noise))


@pytest.mark.parametrize("method", ["auto", "virtual_fill", "pencil_single"])
@pytest.mark.parametrize("cut", real.RADAR_CUTS)
def test_one_radar_snapshot_gives_both_targets(captures, method, cut):
    kept = real.RADAR_CUTS[cut]
    x = real.radar_snapshot(captures)[:, kept]
    found = directions(real.covariance_of(x), 1, line(86)[kept], method=method, samples=x)
    # The pencil has only the runs' own apertures, and those of the cut line have beams 6° wide.
    within_deg = 0.5 if (method, cut) == ("pencil_single", "gapped") else 0.1
    assert sorted(one["az_deg"] for one in found) == pytest.approx(real.RADAR_DEG, abs=within_deg)


@pytest.mark.parametrize(("method", "sources"), [("auto", None), ("auto", 3), ("capon", 3)])
def test_the_brightest_in_lofars_sky_are_cas_a_cyg_a_and_the_sun(captures, method, sources):
    positions, covariance = real.lofar_sky(captures)
    options = {"method": method, "sources": sources, "elevation": True}
    found = directions(covariance, real.SKY_SNAPSHOTS, positions, **options)
    assert real.sky_misses_deg([(one["az_deg"], one["el_deg"]) for one in found[:3]]).max() < 1

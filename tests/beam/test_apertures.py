"""Feng's (2013) filled and multiplied apertures, against independent prototypes' figures."""

import numpy as np
import pytest
from scipy.signal.windows import taylor

from rtbf.array.manifold import manifold
from rtbf.array.view import view_of
from rtbf.beam.former import BeamFormer
from rtbf.beam.product import ProductFormer
from rtbf.doa.finder import Finder
from rtbf.doa.pencils.filled_beam import FilledFormer
from tests.beam.scenes import exact, gain_db, gaussian, line, wave

# Elements in each of five subarrays, spacing, pitch in sites, directions, and SNR.
CASES = {
    "A": (30, 0.42, 60, (0, 2.3), 6),
    "B": (10, 0.45, 22, (-10, 15), 6),
    "C": (10, 0.45, 22, (-10, 15), 6),
    "E": (20, 0.45, 40, (-10, -4), 0),
}
AMPLITUDES = np.exp(1j * np.pi * np.array([1, -4]) / 5)
SINES = np.linspace(-1, 1, 4001)


def filled_former(positions, sidelobe_db):
    def former_on(sites):
        return BeamFormer(sites, taper=taylor(sites.channels, 5, sidelobe_db))

    return FilledFormer(manifold(positions), former_on)


def received(rng, positions, directions_deg, snr_db, snapshots, phase_error_deg=0):
    signal = sum(s * wave(positions, az) for s, az in zip(AMPLITUDES, directions_deg, strict=True))
    signal *= np.exp(1j * np.radians(phase_error_deg) * rng.uniform(-1, 1, len(positions)))
    return signal + 10 ** (-snr_db / 20) * gaussian(rng, snapshots, len(positions))


def found_deg(finder, samples):
    found = finder.find(samples.T @ samples.conj() / len(samples), len(samples), samples)
    return [(source["az_deg"], 0.0) for source in found]


def lobe_sines(directions_deg, aperture_wl, width, per_lobe=6):
    """A scan's sines, `per_lobe` to a sidelobe, and which of them are outside the main lobes."""
    sines = np.arange(-1, 1, 1 / (per_lobe * aperture_wl))
    apart = abs(sines[:, None] - np.sin(np.radians(directions_deg))).min(axis=1)
    return sines, apart > width / aperture_wl


@pytest.mark.parametrize(
    ("case", "snapshots", "taper_db", "gapped_db", "filled_db", "contiguous_db"),
    [
        ("A", 30, 20, 0.0, -18.5, -18.5),
        ("B", 1, 30, -2.8, -21.2, -29.0),
        ("B", 30, 30, -3.1, -27.8, -29.0),
        ("C", 30, 30, -2.9, -24.3, -29.0),
        ("E", 40, 30, -2.0, -25.8, -26.4),
    ],
)
def test_filling_lowers_the_scans_sidelobes_to_near_a_contiguous_arrays(
    case, snapshots, taper_db, gapped_db, filled_db, contiguous_db
):
    size, spacing, pitch, directions_deg, snr_db = CASES[case]
    sites = line(4 * pitch + size, spacing)
    real = np.arange(len(sites)) % pitch < size
    sines, outside = lobe_sines(directions_deg, len(sites) * spacing, 1.3 if case == "A" else 1.6)
    beams = np.exp(-2j * np.pi * np.outer(sines, sites[:, 0])) * taylor(len(sites), 5, taper_db)

    def sidelobe_db(scan):
        return 20 * np.log10(abs(scan[outside]).max() / abs(scan).max())

    rng, former = np.random.default_rng(1), filled_former(sites[real], taper_db)
    finder = Finder(manifold(sites[real]), view_of(sites[real]), "ml", 2)
    trials = []
    for _ in range(15):
        samples = received(rng, sites[real], directions_deg, snr_db, snapshots, 21 * (case == "C"))
        mean, sources_deg = samples.mean(axis=0), found_deg(finder, samples)
        fill = former.filling(sources_deg)
        fill = fill if abs(fill[0, 0]) > abs(fill[-1, 0]) else fill[::-1]  # it runs either way
        scans = beams[:, real] @ mean, beams @ (fill @ mean)
        trials.append([sidelobe_db(scan) for scan in scans])
    assert np.median(trials, axis=0) == pytest.approx([gapped_db, filled_db], abs=1.5)
    noiseless = received(rng, sites, directions_deg, 300, 1)[0]
    assert sidelobe_db(beams @ noiseless) == pytest.approx(contiguous_db, abs=0.3)

    covariance, gain = np.outer(mean, mean.conj()), abs(beams[0]).sum() * abs(fill[0, 0])
    for place in (len(sines) // 3, abs(scans[1]).argmax()):
        beam = former.form(covariance, 1, np.degrees(np.arcsin(sines[place])), 0, sources_deg)
        assert beam.power == pytest.approx(abs(scans[1][place] / gain) ** 2)


@pytest.mark.parametrize(
    ("case", "snapshots", "method", "coherent_db", "power_db"),
    [
        ("A", 30, "pencil_averaged", -10.6, -9.7),
        ("A", 30, "three_step", -18.4, -18.2),
        ("A", 30, "ml", -18.5, -18.4),
        ("B", 1, "pencil_averaged", -15.2, -15.2),
        ("B", 1, "three_step", -21.1, -21.1),
        ("B", 30, "pencil_averaged", -26.4, -24.7),
        ("B", 30, "three_step", -27.8, -25.2),
        ("B", 30, "ml", -27.8, -25.2),
        ("C", 30, "pencil_averaged", -20.4, -19.8),
        ("C", 30, "three_step", -24.1, -22.9),
        ("C", 30, "ml", -24.3, -23.1),
        ("E", 40, "pencil_averaged", -21.8, -20.0),
        ("E", 40, "three_step", -25.6, -22.1),
        ("E", 40, "ml", -25.8, -22.1),
    ],
)
def test_filling_is_as_good_as_the_directions_that_it_is_given(
    case, snapshots, method, coherent_db, power_db
):
    size, spacing, pitch, directions_deg, snr_db = CASES[case]
    sites, taper_db = line(4 * pitch + size, spacing), 20 if case == "A" else 30
    positions = sites[np.arange(len(sites)) % pitch < size]
    sines, outside = lobe_sines(directions_deg, len(sites) * spacing, 1.3 if case == "A" else 1.6)
    beams = np.exp(-2j * np.pi * np.outer(sines, sites[:, 0])) * taylor(len(sites), 5, taper_db)
    rng, former = np.random.default_rng(1), filled_former(positions, taper_db)
    finder, trials = Finder(manifold(positions), view_of(positions), method, 2), []
    for _ in range(41 if method == "pencil_averaged" else 9):
        samples = received(rng, positions, directions_deg, snr_db, snapshots, 21 * (case == "C"))
        fill = former.filling(found_deg(finder, samples))
        fill = fill if abs(fill[0, 0]) > abs(fill[-1, 0]) else fill[::-1]
        outputs = beams @ (fill @ samples.T)
        scans = abs(outputs.mean(axis=1)) ** 2, np.mean(abs(outputs) ** 2, axis=1)
        trials.append([10 * np.log10(scan[outside].max() / scan.max()) for scan in scans])
    within_db = 3 if method == "pencil_averaged" else 1.5
    assert np.median(trials, axis=0) == pytest.approx([coherent_db, power_db], abs=within_db)


@pytest.mark.parametrize("overlapped", [False, True])
def test_a_filled_beam_has_unit_gain_whatever_the_channels_order_or_pattern(overlapped):
    positions = line(30)[[*range(29, 23, -1), *range(12, 18), *range(6)]]
    pairs = (np.eye(18) + np.eye(18, k=1))[np.arange(18) % 6 < 5]
    mix = pairs if overlapped else np.eye(18)
    former = FilledFormer(manifold(positions + np.array([3, 1, 0])).then(mix), BeamFormer)
    weights = former.form(np.eye(len(mix)), 100, 20, 0, [(20, 0), (-35, 0)]).weights
    assert np.vdot(weights, mix @ wave(positions + np.array([3, 1, 0]), 20)) == pytest.approx(1)


def product_db(first, second, first_taper=None, second_taper=None):
    """The product's pattern over SINES, for two lines of positions."""
    positions = np.concatenate([first, second])
    channels = np.split(np.arange(len(positions)), [len(first)])
    formers = (
        BeamFormer(manifold(first), taper=first_taper),
        BeamFormer(manifold(second), taper=second_taper),
    )
    product = ProductFormer(list(zip(formers, channels, strict=True)))
    beam = product.form(exact(len(positions), (wave(positions, 0), 20)), 100, 0)
    assert beam.power == pytest.approx(100)
    azimuths = np.degrees(np.arcsin(SINES))
    return np.array([sum(gain_db(w, wave(positions, az)) for w in beam.weights) for az in azimuths])


def peak_sidelobe_db(pattern_db):
    right = pattern_db[len(pattern_db) // 2 :]
    return right[np.flatnonzero(np.diff(right) > 0)[0] :].max()


def test_a_filled_auxiliary_line_takes_away_the_grating_lobes():
    panels, auxiliary = np.arange(52) % 12 < 4, line(12) + np.array([60, 0, 0])
    plain = product_db(line(52)[panels], auxiliary)
    assert peak_sidelobe_db(plain) == pytest.approx(-13.4, abs=0.5)
    tapered = product_db(line(52)[panels], auxiliary, taylor(52, 5, 26)[panels])
    assert peak_sidelobe_db(tapered) == pytest.approx(-22.3, abs=0.5)


def test_a_product_is_narrower_and_lower_than_its_factors():
    pattern_db = product_db(line(7), line(8) + np.array([45, 0, 0]), None, taylor(8, 5, 30))
    assert peak_sidelobe_db(pattern_db) == pytest.approx(-40.4, abs=0.5)
    width_deg = 2 * np.degrees(np.arcsin(SINES[pattern_db > -3.01].max()))
    assert width_deg == pytest.approx(10.9, abs=0.3)

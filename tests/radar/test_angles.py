"""An echo's angles against the bound, and the sidelobe blanker."""

import numpy as np
import pytest

import rtbf
from rtbf.array.manifold import manifold
from rtbf.design.tapers import taper_for
from rtbf.plan.pipeline import plan_pipeline, read_pipeline
from rtbf.radar import pulses
from rtbf.radar.cfar import Detector
from rtbf.radar.echo_angles import bearing_of
from rtbf.radar.echoes import Dwell, EchoFinder
from rtbf.radar.radar_beam import Aperture, RadarBeam, whitened
from rtbf.radar.range_doppler import RangeDoppler
from tests.radar.echoes import bound_deg, column, plane_wave, ranged, rms
from tests.signals import LIGHT_M_S, line_wave, noise


def line(elements):
    return manifold(np.outer(np.arange(elements), [0.5, 0, 0]))


@pytest.mark.parametrize(("snr_db", "published"), [(10, 1.07), (20, 1.02), (30, 1.01)])
def test_monopulse_on_40_elements_reaches_the_bound(snr_db, published):
    rng, array, amplitude = np.random.default_rng(0), line(40), (10 ** (snr_db / 10) / 40) ** 0.5
    cells = amplitude * line_wave(0.5, 40) + noise(rng, 1000, 1, 40)
    found = [bearing_of(cell, array, np.eye(40), np.zeros(2), 1) for cell in cells]
    bound_rad = 0.00195 * 10 ** ((20 - snr_db) / 20)
    errors_rad = [bearing.direction_rad[0] - np.radians(0.5) for bearing in found]
    assert rms(errors_rad) / bound_rad == pytest.approx(published, abs=0.06)
    stated_rad = np.median([each.sigmas_rad for each in found])
    assert stated_rad / bound_rad == pytest.approx(published, abs=0.06)


class Bench:
    """The chain on single dwells of 8 pulses, in a beam on an array whose noise is white."""

    def __init__(self, array, look_deg, weights, axes=1):
        self.pulse, self.rng = pulses.code("barker", 13), np.random.default_rng(5)
        self.maps = RangeDoppler(self.pulse, 128.0, 8)
        self.finder = EchoFinder(self.maps, Detector("ca", 1e-6))
        self.aperture = Aperture(*whitened(array, None, None), axes=axes)
        self.beam = RadarBeam(np.radians(look_deg), weights / np.linalg.norm(weights), adapt=True)

    def echoes(self, wave, jammer=0.0, pulses=8):
        """Return what is found at the range of an echo that brings `wave` over all its pulses."""
        rng, rows = self.rng, np.zeros((9, 128), complex)
        turns = rng.random() * np.arange(pulses) + rng.random()
        rows[:pulses, 88:101] = np.outer(np.exp(2j * np.pi * turns), self.pulse)
        samples = np.outer(rows / np.linalg.norm(rows), wave) + noise(rng, rows.size, len(wave))
        samples += noise(rng, rows.size, 1) * jammer
        dwell = Dwell(samples.astype(np.complex64), 128.0 * np.arange(8))
        found = self.finder.find(dwell, self.aperture, self.beam).echoes
        return [echo.bearing for echo in found if abs(echo.delay - 60) < 13]


def beside_a_jammer(beamwidths, trials):
    """Return the rms error over the bound, on 16 elements with a 30 dB jammer."""
    bench, jammer = (
        Bench(line(16), [0, 0], np.ones(16)),
        31.6 * line_wave(2 + 6.36 * beamwidths, 16),
    )
    found = [bench.echoes(16 * line_wave(2, 16), jammer)[0] for _ in range(trials)]
    assert all(bearing.in_beam for bearing in found)
    background = np.eye(16) + np.outer(jammer, jammer.conj())
    (bound,) = bound_deg(lambda az: line_wave(az, 16), np.array([2.0]), background, 256)
    return rms([np.degrees(bearing.direction_rad[0]) - 2 for bearing in found]) / bound


@pytest.mark.parametrize("beamwidths", [0.5, 1, 3, -0.5, -1, -3])
def test_corrected_monopulse_is_near_the_bound_beside_a_jammer(beamwidths):
    assert beside_a_jammer(beamwidths, 60) < 1.35


def subarrays_902():
    """Return the preset's subarrays, with their response and noise from first principles."""
    settings = plan_pipeline(read_pipeline("radar-902")).settings
    positions_wl = settings.array.place_m(LIGHT_M_S)
    weights = settings.antennas.taper * plane_wave(positions_wl, 20, 10).conj()
    mix = (
        np.array([np.isin(np.arange(902), group) for group in settings.subarrays.groups]) * weights
    )
    return manifold(positions_wl).then(mix), mix @ mix.conj().T


def blanking_bench(name):
    """Return a bench, the look direction, the beam's half-power width, and a jammer's direction."""
    if name == "902":
        array, noise_shape = subarrays_902()
        array, _, to_white = whitened(array, None, noise_shape)
        return Bench(array, [20, 10], to_white @ np.ones(32), 2), (20, 10), 4.2, (30, 20)
    taper = taper_for(line(16).positions_wl, name, -30)
    return Bench(line(16), [0, 0], taper + 0j), (0, 0), 6.4 if name == "uniform" else 8, (-35, 0)


def blanked_shares(name, jammed, trials):
    """Return the shares removed of the detected sidelobe pulses, and of main-beam targets."""
    bench, look_deg, width_deg, jammer_deg = blanking_bench(name)
    array, rng, upright = bench.aperture.array, np.random.default_rng(6), name == "902"
    jammer = jammed * 10 * array.steering(*jammer_deg)
    sidelobe, main = [], []
    while len(sidelobe) < trials:
        direction_deg = rng.uniform(-80, 80, 2) * [1, upright]
        if np.hypot(*(direction_deg - look_deg)) > 1.4 * width_deg:
            wave = array.steering(*direction_deg)
            wave *= 10 ** (rng.uniform(18, 40) / 20) / abs(np.vdot(bench.beam.quiescent, wave))
            if found := bench.echoes(wave, jammer, pulses=rng.choice([1, 8])):
                sidelobe.append(not any(bearing.in_beam for bearing in found))
    while len(main) < trials:
        offset_deg = rng.uniform(-0.5, 0.5, 2) * width_deg * [1, upright]
        if np.hypot(*offset_deg) < width_deg / 2:
            wave = array.steering(*(look_deg + offset_deg))
            wave *= 10 ** (rng.uniform(12, 40) / 20) / abs(np.vdot(bench.beam.quiescent, wave))
            if found := bench.echoes(wave, jammer):
                main.append(not found[0].in_beam)
    return np.mean(sidelobe), np.mean(main)


@pytest.mark.parametrize(("name", "jammed"), [("uniform", 0), ("chebyshev", 1), ("902", 1)])
def test_the_blanker_removes_sidelobe_pulses_and_keeps_targets(name, jammed):
    sidelobe, main = blanked_shares(name, jammed, 100)
    assert sidelobe >= 0.99
    assert main < 0.05


def errors_over_bound_902(duration_s):
    """Return the frames, and each echo's errors in azimuth and elevation against the bound."""
    array, noise_shape = subarrays_902()
    assert (len(array.positions_wl), array.channels) == (902, 32)

    def response(az_deg, el_deg):
        return array.mix @ plane_wave(array.positions_wl, az_deg, el_deg)

    jammer = response(24.5, 11.5)
    background = noise_shape + 10 * np.outer(jammer, jammer.conj())
    echo_w = 20e3 * 10**1.5 * (LIGHT_M_S / 3e9) ** 2 * 10 / ((4 * np.pi) ** 3 * 80e3**4)
    energy = echo_w * 16 * 160e-6 / (4.004e-21 * 10**0.5)
    frames = list(rtbf.Pipeline("radar-902", {"source.duration_s": duration_s}))
    echoes = [echo for echo in ranged(frames) if abs(echo["range_m"] - 80e3) < 1500]
    errors = []
    for echo in echoes:
        truth_deg = np.array([20.4 + 0.05 * echo["dwell_t"], 10.3])
        error_deg = [echo["az_deg"], echo["el_deg"]] - truth_deg
        errors.append(error_deg / bound_deg(response, truth_deg, background, energy))
    return frames, np.array(errors)


def test_902_elements_in_32_subarrays_track_a_target_beside_a_jammer():
    frames, errors = errors_over_bound_902(1.28)
    assert len(errors) >= 38
    assert (rms(errors) > 0.7).all()
    assert (rms(errors) < 1.5).all()
    tracks = ranged(frames[3:], "tracks")
    assert len(tracks) == len(frames) - 3
    assert len(set(column(tracks, "id"))) == 1
    last = tracks[-1]
    assert [last["az_deg"], last["el_deg"]] == pytest.approx([20.46, 10.3], abs=0.2)
    assert last["range_rate_m_s"] == pytest.approx(-10, abs=0.1)
    (jammer,) = (track for track in frames[-1]["tracks"] if "range_m" not in track)
    assert [jammer["az_deg"], jammer["el_deg"]] == pytest.approx([24.5, 11.5], abs=0.02)

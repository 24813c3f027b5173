import itertools

import numpy as np
import pytest
from scipy.io import loadmat
from scipy.signal.windows import chebwin

from rtbf.array.manifold import manifold
from rtbf.beam.former import BeamFormer
from tests.beam.scenes import (
    circle,
    distributed,
    exact,
    gain_db,
    gaussian,
    grid,
    line,
    sampled,
    sinr_loss_db,
    wave,
)

pytestmark = pytest.mark.filterwarnings("ignore:This window is not suitable")

# Positions, the wanted direction, and two jammers' directions.
SCENES = {
    "line 4": (line(4), (5, 0), [(42, 0), (-35, 0)]),
    "line 5": (line(5), (-10, 0), [(25, 0), (-48, 0)]),
    "line 8": (line(8), (20, 0), [(-15, 0), (43, 0)]),
    "line 16": (line(16), (0, 0), [(10, 0), (-40, 0)]),
    "circle": (circle(8, 0.65), (170, 0), [(-120, 0), (40, 0)]),
    "grid": (grid(4, 4), (10, -5), [(-30, 10), (25, 40)]),
    "cube": (
        np.array(list(itertools.product([0, 0.5], repeat=3))),
        (30, 20),
        [(-70, 0), (150, 45)],
    ),
    "distributed": (distributed(4, [-5, 0, 5]), (0, 0), [(5, 0), (-40, 0)]),
}


def losses_db(scene, jammers, snr_db, snapshots, phase_error_deg=0.0, trials=20):
    positions, look, directions = SCENES[scene]
    rng, count = np.random.default_rng(1), len(positions)
    former, losses = BeamFormer(manifold(positions), adapt=True), []
    for _ in range(trials):
        errors = np.exp(1j * np.radians(phase_error_deg) * rng.standard_normal(count))
        wanted = errors * wave(positions, *look)
        others = [(errors * wave(positions, *where), 30) for where in directions[:jammers]]
        covariance = sampled(rng, exact(count, (wanted, snr_db), *others), snapshots)
        weights = former.form(covariance, snapshots, *look).weights
        losses.append(sinr_loss_db(weights, wanted, exact(count, *others)))
    return np.array(losses)


@pytest.mark.parametrize("jammers", [1, 2])
@pytest.mark.parametrize("scene", SCENES)
class TestSinr:
    @pytest.mark.parametrize("snapshots", [256, 4096, 65536])
    def test_a_weak_signal_is_within_half_a_db_of_the_optimum(self, scene, jammers, snapshots):
        assert losses_db(scene, jammers, -10, snapshots).max() < 0.5

    @pytest.mark.parametrize("snapshots", [4096, 65536])
    def test_a_strong_signal_with_phase_errors_is_within_3_db(self, scene, jammers, snapshots):
        assert losses_db(scene, jammers, 15, snapshots, phase_error_deg=4).max() < 3


@pytest.mark.parametrize("off_deg", [-3.1, -1.5, 0.7, 3.1])
@pytest.mark.parametrize("snr_db", [-5, 15, 40])
def test_a_signal_anywhere_in_the_beam_is_kept_despite_gain_and_phase_errors(off_deg, snr_db):
    rng, positions = np.random.default_rng(2), line(16)
    errors = 1 + 0.15 * gaussian(rng, 16)
    wanted, jammer = errors * wave(positions, off_deg), errors * wave(positions, 25)
    covariance = sampled(rng, exact(16, (wanted, snr_db), (jammer, 50)), 65536)
    weights = BeamFormer(manifold(positions), adapt=True).form(covariance, 65536, 0).weights
    assert gain_db(weights, wanted) > gain_db(wave(positions, 0) / 16, wanted) - 0.5
    assert gain_db(weights, jammer) < -40


def test_a_tapered_beam_protects_a_signal_out_to_its_own_half_power_point():
    positions, taper = line(16), chebwin(16, 35)
    wanted = wave(positions, 4.2)
    assert gain_db(taper / taper.sum(), wanted) == pytest.approx(-3, abs=0.1)
    former = BeamFormer(manifold(positions), taper=taper, adapt=True)
    assert gain_db(former.form(exact(16, (wanted, 20)), 65536, 0).weights, wanted) > -3.1


@pytest.mark.parametrize("beamwidths", [-1, 0.8, 1, 1.6])
@pytest.mark.parametrize("count", [2, 4, 16])
def test_a_lone_jammer_beside_the_beam_is_not_taken_for_the_wanted_signal(count, beamwidths):
    rng, positions = np.random.default_rng(3), line(count)
    az_deg = np.degrees(np.arcsin(np.clip(beamwidths * 1.772 / count, -1, 1)))
    jammer = np.exp(0.07j * rng.standard_normal(count)) * wave(positions, az_deg)
    former = BeamFormer(manifold(positions), adapt=True, monopulse=True)
    beam = former.form(sampled(rng, exact(count, (jammer, 30)), 4096), 4096, 0)
    assert sinr_loss_db(beam.weights, wave(positions, 0), exact(count, (jammer, 30))) < 0.1
    assert beam.monopulse_az_deg is None


@pytest.mark.parametrize("snr_db", [-100, 10])
@pytest.mark.parametrize("hints", [(), [(11.3, 0)], [(0, 0), (-60, 0)]])
def test_a_jammer_on_a_grating_lobe_is_nulled_whatever_the_hints(snr_db, hints):
    rng, positions = np.random.default_rng(4), distributed(4, [-5, 0, 5])
    errors = np.exp(0.05j * rng.standard_normal(12))
    wanted, jammer = errors * wave(positions, 0), errors * wave(positions, 11.3)
    assert gain_db(wanted / 12, jammer) > -3
    covariance = sampled(rng, exact(12, (wanted, snr_db), (jammer, 30)), 8192)
    weights = (
        BeamFormer(manifold(positions), adapt=True).form(covariance, 8192, 0, 0, hints).weights
    )
    assert sinr_loss_db(weights, wanted, exact(12, (jammer, 30))) < 1


def test_of_two_sources_in_the_beam_the_one_at_its_centre_is_wanted():
    positions = line(16)
    wanted, jammer = wave(positions, 0), wave(positions, 2.6)
    covariance = exact(16, (wanted, 5), (jammer, 30))
    weights = BeamFormer(manifold(positions), adapt=True).form(covariance, 65536, 0).weights
    assert sinr_loss_db(weights, wanted, exact(16, (jammer, 30))) < 0.5


@pytest.mark.parametrize("noise_db", [[2, -2, 1, 0, -1, 2, -2, 0], [0, 0, 0, -25, 0, 0, 0, 0]])
def test_uneven_noise_does_not_undo_the_protection(noise_db):
    rng, positions = np.random.default_rng(5), line(8)
    errors = np.exp(0.07j * rng.standard_normal(8))
    wanted, jammer = errors * wave(positions, 2), errors * wave(positions, -35)
    noise = np.diag(10 ** (np.array(noise_db) / 10) - 1)
    covariance = sampled(rng, exact(8, (wanted, 15), (jammer, 30)) + noise, 65536)
    weights = BeamFormer(manifold(positions), adapt=True).form(covariance, 65536, 0).weights
    power = np.vdot(weights, (exact(8, (jammer, 30)) + noise) @ weights).real
    assert gain_db(weights, wanted) - 10 * np.log10(power) > 10 * np.log10(8) - 1


def test_a_dead_channel_does_not_undo_the_protection():
    positions, alive = line(8), np.arange(8) != 2
    wanted, jammer = alive * wave(positions, 2), alive * wave(positions, -35)
    covariance = exact(8, (wanted, 15), (jammer, 30)) * np.outer(alive, alive)
    weights = BeamFormer(manifold(positions), adapt=True).form(covariance, 65536, 0).weights
    assert gain_db(weights, wanted) > -3
    assert gain_db(weights, jammer) < -40


@pytest.mark.parametrize("snapshots", [64, 65536])
@pytest.mark.parametrize(("snr_db", "jammer_db"), [(-100, -100), (20, -100), (0, 30)])
def test_a_tapers_sidelobes_survive(snapshots, snr_db, jammer_db):
    rng, positions = np.random.default_rng(6), line(16)
    wanted = np.exp(0.07j * rng.standard_normal(16)) * wave(positions, 1)
    covariance = exact(16, (wanted, snr_db), (wave(positions, 40), jammer_db))
    former = BeamFormer(manifold(positions), taper=chebwin(16, 30), adapt=True)
    weights = former.form(sampled(rng, covariance, snapshots), snapshots, 0).weights
    peak_db = max(gain_db(weights, wave(positions, az)) for az in range(-90, 91) if abs(az) > 11)
    assert peak_db < (-29.99 if jammer_db < 0 else -26)


def test_the_pattern_constraint_gives_way_to_jammers_that_it_would_let_in():
    positions, taper = line(8), 1 + 0.6 * np.cos(2 * np.pi * line(8)[:, 0] / 4)
    az_deg = np.degrees(np.arcsin(0.25))  # the taper is the sum of beams at 0 and these two
    background = exact(8, (wave(positions, az_deg), 30), (wave(positions, -az_deg), 30))
    former = BeamFormer(manifold(positions), taper=taper, adapt=True)
    weights = former.form(background, 65536, 0).weights
    assert sinr_loss_db(weights, wave(positions, 0), background) < 0.1


@pytest.mark.parametrize("positions", [line(16), circle(16, 1.3)], ids=["line", "circle"])
def test_a_widened_null_holds_a_jammer_that_has_moved(positions):
    covariance = exact(16, (wave(positions, 0), 10), (wave(positions, 28), 40))

    def worst_db(width_deg):
        former = BeamFormer(manifold(positions), adapt=True, null_width_deg=width_deg)
        weights = former.form(covariance, 65536, 0).weights
        assert 16 * np.vdot(weights, weights).real < 2
        return max(gain_db(weights, wave(positions, az)) for az in np.linspace(26, 30, 9))

    assert worst_db(0) > -35
    assert worst_db(4) < -50


@pytest.mark.parametrize("sweep", ["2024-10-15", "2025-01-14"])
def test_real_interference_is_cancelled_25_db_better_than_by_the_plain_beam(captures, sweep):
    folder, former = captures / "rfsoc-line4" / sweep, BeamFormer(manifold(line(4)), adapt=True)
    files = {az: loadmat(folder / f"{az}.mat")["rawData"] for az in range(-60, 61, 10)}
    files = {az: x / np.sqrt(np.mean(abs(x) ** 2)) for az, x in files.items()}
    count = len(files[0])
    shift = 10 * np.exp(2j * np.pi * 400 * np.arange(count) / count)[:, None]

    def improvement_db(wanted_deg, jammer_deg):
        wanted, jammer = files[wanted_deg], files[jammer_deg] * shift
        both = wanted + jammer
        adapted = former.form(both.T @ both.conj() / count, count, wanted_deg).weights
        with_gsc, plain = (
            np.linalg.norm(wanted @ w.conj()) / np.linalg.norm(jammer @ w.conj())
            for w in (adapted, wave(line(4), wanted_deg))
        )
        return 20 * np.log10(with_gsc / plain)

    assert min(improvement_db(*pair) for pair in [(0, 40), (-10, 30), (20, -40)]) > 25
    pairs = itertools.permutations(files, 2)
    a_beamwidth_apart = [pair for pair in pairs if np.ptp(np.sin(np.radians(pair))) > 0.44]
    assert np.mean([improvement_db(*pair) > 25 for pair in a_beamwidth_apart]) > 0.9


@pytest.mark.parametrize("sweep", ["2024-10-15", "2025-01-14"])
def test_a_real_signal_alone_is_never_cancelled(captures, sweep):
    former = BeamFormer(manifold(line(4)), adapt=True)
    for az_deg in range(-60, 61, 10):
        x = loadmat(captures / "rfsoc-line4" / sweep / f"{az_deg}.mat")["rawData"]
        plain = np.mean(abs(x @ wave(line(4), az_deg).conj() / 4) ** 2)
        assert former.form(x.T @ x.conj() / len(x), len(x), az_deg).power > 0.9 * plain

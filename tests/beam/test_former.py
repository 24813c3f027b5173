import dataclasses

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numba.core import event
from scipy.linalg import eigh

from rtbf.array.manifold import manifold
from rtbf.beam.former import BeamFormer
from rtbf.beam.monopulse import read
from rtbf.errors import InputError
from tests.beam.scenes import (
    circle,
    distributed,
    exact,
    gain_db,
    gaussian,
    grid,
    line,
    sinr_loss_db,
    wave,
)


def test_a_plain_beam_is_the_matched_one_and_reports_its_power():
    beam = BeamFormer(manifold(line(2))).form(exact(2, (np.array([1, 1j]), 10)), 100, 30)
    assert beam.weights[1] / beam.weights[0] == pytest.approx(1j)
    assert beam.power == pytest.approx(10 + 1 / 2)
    assert beam.monopulse_ratio is beam.monopulse_az_deg is None


def test_the_beam_follows_each_new_look_direction():
    positions, taper = grid(3, 2), np.array([1, 2, 1, 1, 2, 1.0])
    former = BeamFormer(manifold(positions), taper=taper)
    for look in [(10, 0), (10, 20), (-40, 20), (10, 0)]:
        weights = former.form(exact(6), 100, *look).weights
        np.testing.assert_allclose(weights, taper * wave(positions, *look) / 8, atol=1e-12)


def test_complex_weights_are_steered_from_boresight_on_any_geometry():
    positions = circle(6, 0.5)
    shape = 1 + 0.3 * gaussian(np.random.default_rng(1), 6)
    former = BeamFormer(manifold(positions), taper=shape * wave(positions, 0))
    expected = shape * wave(positions, 70) / shape.sum()
    np.testing.assert_allclose(former.form(exact(6), 100, 70).weights, expected, atol=1e-12)


@pytest.mark.parametrize("adapt", [False, True])
def test_fixed_nulls_are_exact_with_unit_gain(adapt):
    positions, nulls = grid(4, 3), [(40, 10), (-35, 0), (-35, 0)]
    former = BeamFormer(manifold(positions), taper=np.arange(1.0, 13), nulls_deg=nulls, adapt=adapt)
    weights = former.form(exact(12, (wave(positions, 0, 50), 30)), 1000, 5, -5).weights
    assert np.vdot(weights, wave(positions, 5, -5)) == pytest.approx(1)
    assert max(gain_db(weights, wave(positions, *null)) for null in nulls) < -200
    assert (gain_db(weights, wave(positions, 0, 50)) < -60) == adapt


def test_a_fixed_null_gives_way_while_the_beam_passes_over_it():
    positions = line(8)
    former = BeamFormer(manifold(positions), nulls_deg=[(20, 0), (-40, 0)])
    for az_deg in np.linspace(15, 25, 101):
        weights = former.form(exact(8), 100, az_deg).weights
        assert np.vdot(weights, wave(positions, az_deg)) == pytest.approx(1)
        assert 8 * np.vdot(weights, weights).real <= 100
        assert gain_db(weights, wave(positions, -40)) < -200
        assert abs(az_deg - 20) < 1 or gain_db(weights, wave(positions, 20)) < -200


@pytest.mark.parametrize("repeat_a_group", [False, True])
@pytest.mark.parametrize("taper", [None, "ones", "shaped"])
def test_overlapping_subarrays_correlated_noise_is_allowed_for(repeat_a_group, taper):
    positions, starts = line(14), [0, 2, 4, 6, 8] + [4] * repeat_a_group
    mix = np.array([(np.arange(14) >= s) & (np.arange(14) < s + 6) for s in starts], complex)
    wanted, jammer = wave(positions, 5), wave(positions, -9)
    background = mix @ exact(14, (jammer, 30)) @ mix.T
    tapers = {None: None, "ones": np.ones(len(mix)), "shaped": 6.0 - abs(np.array(starts) - 4)}
    former = BeamFormer(
        manifold(positions).then(mix),
        noise_shape=7 * mix @ mix.T,
        taper=tapers[taper],
        adapt=True,
        monopulse=True,
    )
    beam = former.form(mix @ exact(14, (wanted, 15), (jammer, 30)) @ mix.T, 65536, 4)
    quiescent = former.quiescent_weights(4)
    assert np.vdot(quiescent, mix @ wave(positions, 4)) == pytest.approx(1)
    assert np.vdot(beam.weights, mix @ wanted) == pytest.approx(np.vdot(quiescent, mix @ wanted))
    assert beam.monopulse_az_deg == pytest.approx(5, abs=0.01)
    on_five = np.linalg.lstsq(mix[:5].T, mix.T @ beam.weights)[0]
    loss_db = sinr_loss_db(on_five, mix[:5] @ wanted, background[:5, :5])
    assert loss_db < (3 if taper == "shaped" else 0.3)


@pytest.mark.parametrize("scale", [1e-200, 1e-12, 1e200])
def test_the_covariances_scale_changes_only_the_power(scale):
    positions = line(6)
    covariance = exact(6, (wave(positions, 3), 10), (wave(positions, 30), 30))
    former = BeamFormer(manifold(positions), adapt=True, monopulse=True)
    usual, scaled = (former.form(factor * covariance, 1000, 0) for factor in (1, scale))
    np.testing.assert_allclose(scaled.weights, usual.weights, atol=1e-9)
    assert scaled.power / scale == pytest.approx(usual.power)
    assert scaled.monopulse_az_deg == pytest.approx(usual.monopulse_az_deg)


@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
@pytest.mark.parametrize(("snapshots", "noise"), [(8, 1), (8, 0), (4096, 0)])
def test_few_snapshots_or_no_noise_still_null_the_jammer(snapshots, noise, dtype):
    rng, positions = np.random.default_rng(2), line(16)
    wanted, jammer = wave(positions, 1), wave(positions, 10)
    x = gaussian(rng, snapshots, 2) @ [3 * wanted, 300 * jammer]
    x = (x + noise * gaussian(rng, snapshots, 16)).astype(dtype)
    former = BeamFormer(manifold(positions), adapt=True, monopulse=True)
    beam = former.form(x.T @ x.conj() / snapshots, snapshots, 0)
    assert gain_db(beam.weights, wanted) > -1
    assert gain_db(beam.weights, jammer) < -40
    assert beam.monopulse_az_deg == pytest.approx(1, abs=0.5)


@pytest.mark.parametrize("adapt", [False, True])
def test_one_snapshot_gives_an_angle(adapt):
    rng, positions = np.random.default_rng(3), line(16)
    x = 10 * wave(positions, 2) + gaussian(rng, 16)
    former = BeamFormer(manifold(positions), adapt=adapt, monopulse=True)
    beam = former.form(np.outer(x, x.conj()), 1, 0)
    assert beam.monopulse_az_deg == pytest.approx(2, abs=0.2)
    assert beam.power == pytest.approx(100, rel=0.4)


PAIRS = np.kron(np.eye(3), [1, 1]).astype(complex)
ARRAYS = [
    manifold(line(2)),
    manifold(line(3, 1.0)),
    manifold(line(9)),
    manifold(grid(2, 2)),
    manifold(grid(4, 3)),
    manifold(circle(5, 0.4)),
    manifold(np.random.default_rng(4).uniform(-1, 1, (6, 3))),
    manifold(distributed(2, [-20, 3, 20])),
    manifold(line(6, 1.0)).then(PAIRS),
    manifold(line(4)).then(np.ones((1, 4), complex)),
]
angles = st.sampled_from([0.0, 30.0, 90.0, -90.0, 89.99, 17.3])


@settings(max_examples=600)
@given(
    array=st.sampled_from(ARRAYS),
    flags=st.tuples(*[st.booleans()] * 6),
    look=st.tuples(angles | st.just(180.0), angles),
    nulls=st.lists(st.tuples(angles, angles), max_size=2),
    sources=st.lists(st.tuples(angles, angles, st.sampled_from([0.1, 1, 1e4])), max_size=3),
    snapshots=st.sampled_from([0.3, 1, 2, 5, 1e9]),
)
def test_no_scene_raises_warns_or_gives_nan(array, flags, look, nulls, sources, snapshots):
    adapt, elevation, tapered, noisy, widened, designed = flags
    count = array.channels
    covariance = noisy * np.eye(count, dtype=complex)
    for az_deg, el_deg, amplitude in sources:
        response = amplitude * array.steering(az_deg, el_deg)
        covariance += np.outer(response, response.conj())
    former = BeamFormer(
        array,
        taper=np.hanning(count + 1)[1:] + 1e-3 if tapered else None,
        difference=np.arange(count) - 0.4 + 0j if designed else None,
        nulls_deg=nulls[: count - 1],
        adapt=adapt,
        monopulse=True,
        elevation=elevation,
        null_width_deg=3.0 * widened,
    )
    with np.errstate(all="raise", under="ignore"):
        beam = former.form(covariance, snapshots, *look, [source[:2] for source in sources])
    weights, *numbers = dataclasses.astuple(beam)
    assert np.isfinite(weights).all()
    assert all(type(n) is float and np.isfinite(n) for n in numbers if n is not None)
    response = array.steering(*look)
    if np.linalg.norm(response) > 0.2:
        unadapted = former.quiescent_weights(*look) if adapt else weights
        assert np.vdot(unadapted, response) == pytest.approx(1, abs=1e-5)


@pytest.mark.parametrize("adapt", [False, True])
def test_nothing_compiles_after_warming_up(adapt):
    former = BeamFormer(manifold(grid(3, 3)), adapt=adapt, monopulse=True, elevation=True)
    former.warm_up()
    covariance = exact(9, (wave(grid(3, 3), 9, 4) + 0.4, 9))
    with event.install_recorder("numba:compiler_lock") as fetched:
        for each in (covariance, np.asfortranarray(covariance)):
            former.form(each, 100, 7, 1, [(50, 2)])
    assert not fetched.buffer


@pytest.mark.parametrize("count", [2, 3])
def test_a_reading_is_the_generalised_eigenvector_that_lapack_finds(count):
    rng = np.random.default_rng(count)
    for _ in range(20):
        beams, jamming, source = (rng.normal(size=(n, 6, 2)) @ [1, 1j] for n in (count, 2, 1))
        background = np.eye(6) + 100 * jamming.T @ jamming.conj()
        covariance = background + np.diag(rng.uniform(size=6)) + 1e4 * source.T @ source.conj()
        outputs, expected = (beams.conj() @ each @ beams.T for each in (covariance, background))
        values, vectors = eigh(outputs, expected)
        heard = expected @ vectors[:, -1]
        reading = read(beams, covariance, 1e4, background)
        assert reading.ratios == pytest.approx((heard[1:] / heard[0]).real, rel=1e-9)
        assert reading.snr == pytest.approx(values[-1] / values[:-1].mean() - 1, rel=1e-9)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"nulls_deg": [(az, 0) for az in (20, 40, 60, -30)]}, "at most 3. Remove 1 from"),
        ({"taper": np.ones(5)}, "5 sum weights, but the array has 4"),
        ({"taper": np.zeros(4)}, "all zero"),
        ({"difference": np.array([1, np.nan, 0, 1j])}, "not all numbers"),
        ({"null_width_deg": -1}, "outside 0 to 90"),
    ],
)
def test_impossible_beams_are_refused_with_the_fix(options, message):
    with pytest.raises(InputError, match=message):
        BeamFormer(manifold(line(4)), **options)

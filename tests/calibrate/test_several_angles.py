import json

import numpy as np
import pytest

from rtbf.errors import InputError
from tests.calibrate.bench import WAVELENGTH_M, Bench, Desk, Source, circle, faulty, line


def add_angles(desk, bench, angles, order=slice(None)):
    for az_deg, el_deg in (angle if isinstance(angle, tuple) else (angle, 0) for angle in angles):
        samples = bench.hear([Source(az_deg, 25, el_deg=el_deg)], 4096)[:, order]
        report = desk.calibrate(samples, "--az", az_deg, "--el", el_deg, "--add")
    return report


def rms_error_deg(desk, bench, angles):
    sources = [Source(az_deg, 25, width_hz=200e3) for az_deg in angles]
    found = [desk.bearing(bench.hear([source], 4096)) for source in sources]
    return np.sqrt(np.mean(((np.array(found) - angles + 180) % 360 - 180) ** 2))


def coupled_line(elements):
    apart = np.abs(np.subtract.outer(np.arange(elements), np.arange(elements)))
    return faulty(line(elements), 1, coupling=np.array([1, 0.2j, -0.07, *[0] * elements])[apart])


def test_coupling_is_fitted_and_helps_at_other_angles(tmp_path):
    bench, desk, others = coupled_line(5), Desk(tmp_path, line(5)), [-55, -20, 12, 48]
    add_angles(desk, bench, [0])
    assert rms_error_deg(desk, bench, others) > 0.4
    assert "coupling" in add_angles(desk, bench, [-40, 25, 55])
    assert rms_error_deg(desk, bench, others) < 0.05
    fitted = np.array(json.loads(desk.file.read_text())["coupling"]) @ [1, 1j]
    assert np.abs(fitted - bench.coupling).max() < 0.005
    with_dead = bench.hear([Source(-20, 25, width_hz=200e3)], 4096) * np.array(
        [1, 0, 1, 1, 1], "f4"
    )
    assert desk.bearing(with_dead) == pytest.approx(-20, abs=0.05)


def scattering(count):
    """Gains that vary smoothly with direction, by some 15° and 1 dB."""
    rng = np.random.default_rng(5)
    size, start = rng.normal(0, 0.1, (2, count)) + 0.3j * rng.normal(size=(2, count)), rng.random()

    def pattern(az, el):
        first = size[0] * np.sin(2 * np.sin(az) * np.cos(el) + 6 * start)
        return np.exp(first + size[1] * np.cos(az + 2 * el))

    return pattern


@pytest.mark.parametrize(
    ("positions_m", "angles", "others"),
    [
        (line(4), range(-60, 61, 20), [-50, -9, 13, 31]),
        (circle(5), range(0, 360, 30), [-165, -70, 15, 100, 175]),
    ],
    ids=["line", "circle"],
)
def test_a_response_is_measured_and_helps_at_other_angles(tmp_path, positions_m, angles, others):
    bench = faulty(positions_m, 2, 0, pattern=scattering(len(positions_m)))
    desk = Desk(tmp_path, positions_m)
    add_angles(desk, bench, [0])
    assert rms_error_deg(desk, bench, others) > 1.5
    assert "measured response" in add_angles(desk, bench, angles)
    assert rms_error_deg(desk, bench, others) < 0.15


def test_a_response_is_measured_over_elevation_too(tmp_path):
    positions_m = np.array([[x, 0, z] for x in (0, 1, 2) for z in (0, 1)]) * WAVELENGTH_M / 2
    bench, desk = faulty(positions_m, 2, 0, pattern=scattering(6)), Desk(tmp_path, positions_m)
    add_angles(desk, bench, [(az, el) for az in (-45, -15, 15, 45) for el in (-30, -10, 10, 30)])
    (found,) = desk.frames(bench.hear([Source(28, el_deg=20)], 4096))[0]["detections"]
    assert (found["az_deg"], found["el_deg"]) == pytest.approx((28, 20), abs=0.3)


def test_an_array_with_only_gains_gets_no_richer_model(tmp_path):
    report = add_angles(Desk(tmp_path, line(4)), faulty(line(4)), range(-50, 51, 20))
    assert "gains, from 6 angles" in report


def test_the_residual_widens_sigma(tmp_path):
    bench, desk = coupled_line(4), Desk(tmp_path, line(4))
    add_angles(desk, bench, [-45, 10])
    stored = json.loads(desk.file.read_text())
    assert stored["residual_deg"] > 3
    gains = 10 ** (desk.stored("gain_db") / 20) * np.exp(1j * np.radians(desk.stored("phase_deg")))
    # These samples fit the file exactly, so they cannot show the error themselves.
    as_stored = Bench(line(4), gains, desk.stored("delay_samples"), desk.stored("noise_db"))
    samples = as_stored.hear([Source(5, 25)], 4096)
    sigma_deg = desk.frames(samples)[0]["detections"][0]["sigma_deg"]
    desk.file.write_text(json.dumps(stored | {"residual_deg": 0}))
    by_hand = desk.frames(samples, {"array.phase_error_deg": stored["residual_deg"]})
    assert by_hand[0]["detections"][0]["sigma_deg"] == pytest.approx(sigma_deg)
    assert desk.frames(samples)[0]["detections"][0]["sigma_deg"] < sigma_deg / 5


@pytest.mark.parametrize("pair", [(0, 1), (1, 3), (2, 3), (0, 4)])
def test_two_swapped_cables_of_a_circle_are_named(tmp_path, pair):
    bench, desk = faulty(circle(5)), Desk(tmp_path, circle(5))
    order = list(range(5))
    order[pair[0]], order[pair[1]] = pair[1], pair[0]
    add_angles(desk, bench, [10], order)
    before = desk.file.read_bytes()
    with pytest.raises(InputError, match="channels {} and {} are swapped".format(*pair)) as raised:
        add_angles(desk, bench, [95], order)
    assert f"select = {order}" in str(raised.value)
    assert desk.file.read_bytes() == before


def test_angles_that_could_hide_a_swap_say_so(tmp_path):
    bench, desk = faulty(circle(5)), Desk(tmp_path, circle(5))
    assert "could hide one of" in add_angles(desk, bench, [9, 99])
    assert "no swap seen\n" in add_angles(desk, bench, [200])


def test_a_circle_cabled_the_other_way_round_is_named(tmp_path):
    with pytest.raises(InputError, match="reverse order"):
        add_angles(Desk(tmp_path, circle(5)), faulty(circle(5)), [10, 95], [0, 4, 3, 2, 1])


def test_references_that_cannot_belong_together_are_refused(tmp_path):
    bench, desk = faulty(line(4)), Desk(tmp_path, line(4))
    add_angles(desk, bench, [0])
    with pytest.raises(InputError, match="rate of 2 MS/s, not 1 MS/s"):
        desk.calibrate(bench.hear([Source(9)]), "--az=9", "--add", "--set=source.sample_rate_hz=1M")
    bench.delays[2] += 4
    with pytest.raises(InputError, match=r"Channel 2's delay has moved by \+4\.0"):
        add_angles(desk, bench, [30])


def test_a_splitter_gives_the_delays_and_a_tone_the_antennas_phases(tmp_path):
    bench = faulty(line(4), pattern=lambda az, el: np.exp([0, 1j, 2j, -1j]))
    desk = Desk(tmp_path, line(4))
    desk.calibrate(bench.hear([Source(None)]), "--splitter")
    desk.calibrate(bench.hear([Source(20, 20, 400e3, 0)]), "--az", 20, "--add")
    assert desk.bearing(bench.hear([Source(-35)])) == pytest.approx(-35, abs=0.1)

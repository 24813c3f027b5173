"""Conformal arrays and tables of responses in a pipeline, on signals made from the conventions."""

import io
import json
import logging
import zipfile

import numpy as np
import pytest

import rtbf
from rtbf.array.response_file import read_responses
from rtbf.array.settings import Antennas, ArraySettings
from rtbf.design.methods import design_weights
from rtbf.engine.engine import Engine
from rtbf.errors import InputError
from rtbf.plan.pipeline import PipelineFile, plan_pipeline
from tests.beam.scenes import circle, gaussian, line, wave
from tests.running import LINE, replayed, simulated

RING = {"layout": "circle", "elements": 12, "radius_wl": 0.9, "element_exponent": 1.5}
DISH = {
    "diameter_wl": 30,
    "focal_length_wl": 30,
    "offset_wl": 18,
    "feed_shape": [5, 3],
    "feed_spacing_wl": 0.75,
}
REFLECTOR = {"layout": "reflector", "reflector": DISH}


def elements_of(**keys):
    array = ArraySettings(**keys)
    return Antennas(array).manifold(array.place_m(1e9), 1e9)


def on_the_ring(az_deg):
    cosines = np.cos(np.radians(az_deg - 30 * np.arange(12)))
    return wave(circle(12, 0.9), az_deg) * (0.01 + 0.99 * np.maximum(cosines, 0) ** 1.5)


def received(*sources, length=4096):
    """Unit noise and (response, dB) sources."""
    rng = np.random.default_rng(1)
    parts = (10 ** (db / 20) * gaussian(rng, length, 1) * response for response, db in sources)
    return (sum(parts) + gaussian(rng, length, len(sources[0][0]))).astype(np.complex64)


def engine_of(array, **tables):
    return Engine(
        plan_pipeline(
            PipelineFile({"source": {"driver": "sim"}, "array": array} | tables, "test")
        ).setup
    )


def azimuths_deg(frame):
    return [detection["az_deg"] for detection in frame["detections"]]


def test_elements_on_a_circle_face_outwards():
    for az_deg in (0, 47, -160):
        assert elements_of(**RING).steering(az_deg) == pytest.approx(on_the_ring(az_deg))


def test_each_element_may_have_its_own_facing_and_pattern():
    keys = {"facing_deg": [[0, 0], [90, 0], [0, 60], [180, 0]], "element_exponent": [1, 2, 2, 1]}
    array = elements_of(**LINE, **keys, element_back_db=-120)
    assert abs(array.steering(60)) == pytest.approx([0.5, 0.75, 1 / 16, 0], abs=1e-5)
    assert abs(array.only(np.array([2, 0])).steering(0, 60)) == pytest.approx([1, 0.5], abs=1e-5)


def test_a_cylinder_stacks_arcs_from_the_bottom_left():
    array = ArraySettings(layout="cylinder", shape=(3, 2), radius_m=2, spacing_m=1, arc_deg=180)
    arc = [[-2, 0], [0, 2], [2, 0]]
    assert array.place_m(1e9) == pytest.approx(
        np.array([[*xy, z] for z in (-0.5, 0.5) for xy in arc])
    )


def test_a_conformal_arrays_slopes_are_those_of_its_response():
    positions = np.random.default_rng(1).normal(size=(6, 3)).tolist()
    array = elements_of(
        layout="positions", positions_wl=positions, facing_deg="outward", element_exponent=2.5
    )
    (az, el), step = np.random.default_rng(2).uniform(-80, 80, (2, 100)), 1e-5
    slopes = array.steering_and_slopes(az, el) * np.radians(2 * step)
    by_az = array.steering(az + step, el) - array.steering(az - step, el)
    by_el = array.steering(az, el + step) - array.steering(az, el - step)
    assert np.allclose(slopes[:, 1:], np.stack([by_az, by_el], axis=1), rtol=0, atol=1e-12)


def test_a_conformal_array_finds_sources_all_round_and_cancels_one(tmp_path):
    samples = received((on_the_ring(163), 10), (on_the_ring(100), 35), (on_the_ring(-20), 20))
    beam = {"name": "beam", "az_deg": 160, "adapt": "gsc", "monopulse": True}
    (frame,) = replayed(tmp_path, samples, array=RING, beams=[beam])
    assert azimuths_deg(frame) == pytest.approx([100, -20, 163], abs=0.15)
    assert [d["snr_db"] for d in frame["detections"]] == pytest.approx([35, 20, 10], abs=0.3)
    assert frame["beams"][0]["monopulse_az_deg"] == pytest.approx(163, abs=0.15)
    assert frame["beams"][0]["power_db"] == pytest.approx(10, abs=0.5)


@pytest.mark.parametrize("look_deg", [0, 77, -141])
def test_a_taper_lowers_a_conformal_beams_sidelobes_wherever_it_looks(look_deg):
    array = {"layout": "circle", "elements": 48, "radius_wl": 3, "element_exponent": 1}
    beam = {"name": "beam", "az_deg": look_deg, "taper": "chebyshev", "sidelobe_db": -30}
    plan = plan_pipeline(
        PipelineFile(
            {
                "source": {"driver": "sim"},
                "array": array,
                "beams": [beam],
                "frames": {"samples": 100},
            },
            "test",
        )
    )
    engine = Engine(plan.setup)
    result = next(iter(engine.push(next(filter(None, plan.driver.blocks())))))
    weights, off_deg = result.span.found.beams[0][0].weights, np.arange(-180, 180, 0.5)
    cosines = np.cos(np.radians(look_deg + off_deg[:, None] - 7.5 * np.arange(48)))
    waves = np.exp(2j * np.pi * 3 * cosines) * (0.01 + 0.99 * np.maximum(cosines, 0))
    levels_db = 20 * np.log10(abs(waves @ weights.conj()))
    assert levels_db[off_deg == 0] == pytest.approx(0, abs=1e-6)
    assert levels_db[abs(off_deg) > 16].max() < -29.5


def test_a_sidelobe_level_out_of_reach_is_warned_of_once(caplog):
    beam = {"name": "b", "follow": "strongest", "taper": "chebyshev", "sidelobe_db": -90}
    frames = simulated([{"az_deg": 0, "rate_deg_s": 100}], 0.2, array=RING, beams=[beam])
    assert frames[-1]["beams"][0]["az_deg"] > 15
    assert frames[-1]["beams"][0]["power_db"] == pytest.approx(-40, abs=0.6)
    assert caplog.text.count("this array cannot reach -90 dB") == 1


def test_a_line_that_faces_backwards_looks_backwards(tmp_path):
    samples = received((wave(line(4), 150), 10))
    (frame,) = replayed(tmp_path, samples, array={**LINE, "facing_deg": [180, 0]})
    assert azimuths_deg(frame) == pytest.approx([150], abs=0.3)


def test_the_conformal_preset_follows_its_aircraft_beside_the_jammer():
    *_, frame = rtbf.Pipeline("conformal", {"source.paced": False}).frames(0.41)
    (beam,), truth_deg = frame["beams"], 150 + 6 * (frame["t"] + frame["samples"] / 2e5)
    assert beam["power_db"] == pytest.approx(-45, abs=1)
    assert (beam["az_deg"], beam["el_deg"]) == pytest.approx((truth_deg, 12), abs=1.5)


def measured(az_deg, el_deg=0.0):
    """(2, 6): six tilted, uneven elements of a line, in the vertical and the horizontal."""
    place, az, el = np.arange(6), np.radians(az_deg), np.radians(el_deg)
    gains = (1 + 0.3 * np.cos(2 * az + place)) * np.exp(0.8j * np.sin(az + 2 * place + el * place))
    tilts = 0.5 * np.sin(3 * place + az)
    return np.array([np.cos(tilts), np.sin(tilts)]) * gains * wave(line(6), az_deg, el_deg)


def table_file(folder, az_deg=range(-70, 71, 2), el_deg=(0,), **changes):
    values = np.array([[measured(az, el) for az in az_deg] for el in el_deg])
    arrays = {"v": 1, "frequency_hz": 1e9, "az_deg": az_deg, "el_deg": el_deg}
    arrays |= {"vertical": values[:, :, 0], "horizontal": values[:, :, 1]} | changes
    np.savez(folder / "table.npz", **{k: v for k, v in arrays.items() if v is not None})
    return str(folder / "table.npz")


@pytest.mark.parametrize(
    "layout", [{**LINE, "elements": 6}, {"layout": "table"}], ids=["line", "table"]
)
def test_a_measured_table_gives_directions_and_nulls_in_both_polarisations(tmp_path, layout):
    array = layout | {"responses": table_file(tmp_path)}
    (frame,) = replayed(
        tmp_path, received((measured(21.3)[0], 20), (measured(-33)[0], 10)), array=array
    )
    assert azimuths_deg(frame) == pytest.approx([21.3, -33], abs=0.1)

    wanted, jamming = (measured(21.3)[0], 10), [(each, 40) for each in measured(-33)]
    beams = [{"name": "beam", "az_deg": 21.3, "nulls_az_deg": [-33]}]
    (frame,) = replayed(tmp_path, received(wanted, *jamming), array=array, beams=beams)
    assert frame["beams"][0]["power_db"] == pytest.approx(10, abs=0.3)


def test_a_table_in_two_axes_gives_both_angles_in_the_arrays_polarisation(tmp_path):
    path = table_file(tmp_path, el_deg=range(-10, 41, 5))
    samples = received((np.array([1, 1j]) @ measured(-12.2, 17) / np.sqrt(2), 25))
    array = {"layout": "table", "responses": path, "polarization": "right"}
    ((found,),) = (frame["detections"] for frame in replayed(tmp_path, samples, array=array))
    assert (found["az_deg"], found["el_deg"], found["snr_db"]) == pytest.approx(
        (-12.2, 17, 25), abs=0.3
    )


def test_a_calibrations_response_multiplies_the_tables(tmp_path):
    array = elements_of(layout="table", responses=table_file(tmp_path))
    factors = np.exp(1j * np.outer([-1, 0, 1], np.arange(6) / 10))
    both = array.with_pattern(factors[None], (-20, 20, 0, 1))
    assert both.steering(20) == pytest.approx(measured(20)[0] * factors[2])
    assert both.cross.steering(-20) == pytest.approx(measured(-20)[1] * factors[0])


@pytest.mark.parametrize(
    "az_deg", [range(0, 361, 5), range(175, -181, -5), [*range(90, 360, 5), *range(0, 90, 5)]]
)
def test_a_turn_of_azimuths_may_start_anywhere_and_run_either_way(tmp_path, az_deg):
    response = np.array([measured(az)[0] for az in az_deg], np.complex64)
    path = table_file(tmp_path, az_deg, vertical=None, horizontal=None, response=response)
    array = elements_of(layout="table", responses=path)
    assert array.cross is None
    for between_deg in (-178, -2, 88, 177.5):
        assert array.steering(between_deg) == pytest.approx(measured(between_deg)[0], abs=0.01)


def test_a_table_used_at_another_frequency_is_warned_of(tmp_path, caplog):
    with caplog.at_level(logging.WARNING):
        engine_of({"layout": "table", "responses": table_file(tmp_path)})
    assert "was measured at 1 GHz, and is used at 2.4 GHz" in caplog.text


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"v": 2}, "not of version 1"),
        ({"v": None}, 'has no "v"'),
        ({"horizontal": None}, 'one polarisation is named "response"'),
        ({"gain": 1}, "'gain', which is not used"),
        ({"frequency_hz": 2.4}, "in hertz"),
        ({"frequency_hz": "1 GHz"}, "Save it as numbers"),
        ({"az_deg": [0, 1, 3]}, "uneven steps"),
        ({"az_deg": [0, 170, 340, 510]}, "more than a turn"),
        ({"vertical": np.ones((6, 71), complex)}, r"need \(1, 71, elements\)"),
        ({"vertical": np.full((71, 6), np.nan)}, "NaN"),
        ({"vertical": np.ones((71, 6)), "horizontal": np.ones((71, 6))}, "no phase"),
        ({"vertical": np.zeros((71, 6), complex), "horizontal": np.zeros((71, 6))}, "Scale them"),
        ({"vertical": np.array([{}])}, "plain numbers"),
    ],
)
def test_a_wrong_table_is_refused_with_the_fix(tmp_path, changes, message):
    table_file(tmp_path, **changes)
    with pytest.raises(InputError, match=f"table.npz.*{message}"):
        read_responses(tmp_path / "table.npz")


def test_a_damaged_table_is_refused_or_read(tmp_path):
    path, rng, refused = tmp_path / "table.npz", np.random.default_rng(1), 0
    table_file(tmp_path, range(3))
    whole = np.fromfile(path, np.uint8)
    for trial in range(300):
        damaged = whole[: rng.integers(1, len(whole)) if trial % 3 == 0 else None].copy()
        damaged[rng.integers(len(damaged), size=2)] = rng.integers(256, size=2)
        damaged.tofile(path)
        try:
            assert read_responses(path).values[:, 0, 1] == pytest.approx(measured(1))
        except InputError:
            refused += 1
    assert refused > 200

    header = io.BytesIO()
    claim = {"descr": "<c16", "fortran_order": False, "shape": (1 << 20, 1 << 20, 8)}
    np.lib.format.write_array_header_1_0(header, claim)
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("response.npy", header.getvalue())
    with pytest.raises(InputError, match="not a whole"):
        read_responses(path)


def test_a_reflectors_design_file_gives_the_array_and_the_weights(tmp_path):
    path = tmp_path / "dish.json"
    spec = {"method": "reflector", "reflector": DISH, "az_deg": 1, "nulls_az_deg": [7]}
    path.write_text(json.dumps(design_weights(spec)))
    beam = {"name": "beam", "az_deg": 1, "weights": str(path)}
    emitters = [{"az_deg": 1, "snr_db": 0}, {"az_deg": 7, "snr_db": 40, "polarization": "left"}]
    (frame,) = simulated(emitters, 0.02, array={"design": str(path)}, beams=[beam])
    assert frame["beams"][0]["power_db"] == pytest.approx(-50, abs=0.3)
    for array, changes, message in [
        (REFLECTOR, {"az_deg": 2}, "for az_deg = 1.0 and el_deg = 0.0. Point"),
        (REFLECTOR, {"follow": 1}, "cannot follow"),
        ({**LINE, "elements": 15}, {}, "another antenna"),
    ]:
        with pytest.raises(InputError, match=message):
            engine_of(array, beams=[beam | changes])


def test_a_reflectors_beam_follows_a_track_and_measures_both_axes():
    beam = {"name": "beam", "follow": "strongest", "taper_power": 2, "monopulse": True}
    source = {"az_deg": -1.5, "el_deg": 0.7, "snr_db": -10}
    *_, frame = simulated([source], 0.08, array=REFLECTOR, beams=[beam], doa={"elevation": True})
    (beam,) = frame["beams"]
    for keys in (("az_deg", "el_deg"), ("monopulse_az_deg", "monopulse_el_deg")):
        assert [beam[key] for key in keys] == pytest.approx([-1.5, 0.7], abs=0.03)
    assert beam["power_db"] == pytest.approx(-60, abs=0.4)


@pytest.mark.parametrize(
    ("array", "beam", "message"),
    [
        ({"layout": "table"}, {}, "needs responses"),
        ({"layout": "table", "responses": "none.npz"}, {}, "none.npz cannot be read"),
        ({**LINE, "responses": True}, {}, "lays out 4 elements, but .* has 6"),
        ({**RING, "responses": True}, {}, "responses and element_exponent.*Remove one"),
        ({**LINE, "arc_deg": 90}, {}, "arc_deg.*Remove it"),
        ({**LINE, "facing_deg": [[0, 0], [9, 0]]}, {}, "one for all, or one for each"),
        ({**LINE, "facing_deg": "out"}, {}, 'should be "outward"'),
        ({**LINE, "elements": 3, "facing_deg": "outward"}, {}, "at the origin"),
        ({**LINE, "polarization": "up"}, {}, '"horizontal", "right"'),
        ({**LINE, "reflector": DISH}, {}, "has reflector.*Remove it"),
        (REFLECTOR, {"az_deg": 40}, "its direction at 40°, 0° is beyond.*Move it"),
        (REFLECTOR, {"nulls_az_deg": [-50]}, "its null at -50°"),
        (REFLECTOR, {"taper": "taylor"}, 'Use taper = "chebyshev"'),
        (REFLECTOR, {"adapt": "gsc", "null_width_deg": 1}, "null_width_deg goes by"),
    ],
)
def test_mistakes_are_refused_with_the_fix(tmp_path, array, beam, message):
    if array.get("responses") is True:
        array = array | {"responses": table_file(tmp_path)}
    with pytest.raises(InputError, match=message):
        engine_of(array, beams=[{"name": "beam", "az_deg": 0, **beam}])

"""Designed, filled and multiplied beams from a pipeline's keys, and the presets that show them."""

import json
import logging

import numpy as np
import pytest
from scipy.signal.windows import chebwin

import rtbf
from rtbf.design import fitting
from rtbf.design.methods import design_weights
from rtbf.errors import InputError
from rtbf.plan.pipeline import PipelineFile, plan_pipeline
from tests.beam.scenes import gain_db, gaussian, line, wave
from tests.running import LINE, replayed, simulated

pytestmark = pytest.mark.filterwarnings("ignore:This window is not suitable")

SWEEP_DEG = np.arange(-80, 81, 8.0)


def design_file(folder, array=None, **weights):
    pairs = {name: np.column_stack([w.real, w.imag]).tolist() for name, w in weights.items()}
    path = folder / "design.json"
    path.write_text(json.dumps({"v": 1, "array": array, **pairs}))
    return str(path)


def swept(folder, positions, beam, directions_deg=SWEEP_DEG, **tables):
    """A beam's report on a unit tone from each direction in turn."""
    tone = np.exp(2j * np.pi * np.arange(64) / 8)[:, None]
    samples = np.concatenate([tone * wave(positions, az) for az in directions_deg])
    samples += 1e-5 * gaussian(np.random.default_rng(1), *samples.shape)
    beams = [{"name": "beam", **beam}]
    frames = replayed(folder, samples, {"frames.samples": 64}, beams=beams, **tables)
    return [frame["beams"][0] for frame in frames]


def assert_pattern(reports, weights, positions):
    expected_db = np.array([gain_db(weights, wave(positions, az)) for az in SWEEP_DEG])
    powers_db = np.array([report["power_db"] for report in reports])
    assert np.maximum(powers_db, -60) == pytest.approx(np.maximum(expected_db, -60), abs=0.05)


def first_frame(preset):
    return next(rtbf.Pipeline(preset, {"source.paced": False}).frames(0.2))


def powers_db(preset):
    return {beam["name"]: beam["power_db"] for beam in first_frame(preset)["beams"]}


def test_a_designs_weights_are_steered_to_the_beams_azimuth(tmp_path):
    design = chebwin(8, 30) * np.exp(0.3j * np.arange(8) ** 0.5)
    reports = swept(tmp_path, line(8), {"az_deg": 20, "weights": design_file(tmp_path, sum=design)})
    assert_pattern(reports, design * wave(line(8), 20) / design.sum(), line(8))


@pytest.mark.parametrize(
    "spec",
    [
        {"method": "sidelobes", "sidelobes_db": [-25, -38, -38, -30]},
        {"method": "overlap", "subarrays": 4, "nulls_az_deg": [-40, 30, 50]},
    ],
    ids=lambda spec: spec["method"],
)
def test_a_source_that_sweeps_past_a_designed_beam_traces_its_pattern(tmp_path, spec):
    design = design_weights({"elements": 20, "spacing_wl": 0.5, **spec})
    path = tmp_path / "design.json"
    path.write_text(json.dumps(design))
    source = {"az_deg": -80, "rate_deg_s": 400, "snr_db": 70, "signal": "tone", "offset_hz": 25e3}
    frames = simulated(
        [source],
        0.4,
        {"frames.samples": 80, "source.noise_db": -70},
        array={"design": str(path)},
        doa={"sources": 1},
        beams=[{"name": "beam", "az_deg": 0, "weights": str(path)}],
    )
    weights = np.array(design["sum"]) @ [1, 1j]
    sines = np.sin(np.radians(-80 + 400 * np.arange(40000) / 1e5))
    pattern = (
        np.exp(2j * np.pi * np.outer(sines, line(20)[:, 0])) @ (weights / weights.sum()).conj()
    )
    designed_db = 10 * np.log10(np.mean(abs(pattern.reshape(-1, 80)) ** 2, axis=1))
    errors_db = [frame["beams"][0]["power_db"] for frame in frames] - designed_db
    assert np.count_nonzero(designed_db > -40) > 250
    assert abs(errors_db[designed_db > -40]).max() < 0.1


def test_subarrays_with_no_groups_take_those_of_the_arrays_design(tmp_path):
    path = tmp_path / "design.json"
    array, groups = {**LINE, "elements": 6}, [[0, 1], [2, 3], [4, 5]]
    tables = {"source": {"driver": "sim"}, "array": {"design": str(path)}}

    def planned(**more):
        return plan_pipeline(PipelineFile(tables | more, "test")).settings

    stored = {"groups": groups, "taper": "taylor", "sidelobe_db": -25}
    path.write_text(json.dumps({"v": 1, "array": array, "subarrays": stored}))
    assert planned().subarrays is None
    settings = planned(subarrays={"analog": True, "sidelobe_db": -35})
    parts = settings.subarrays
    assert (parts.groups, parts.taper, parts.sidelobe_db) == (groups, "taylor", -35)
    assert settings.antennas.channels == 3
    assert planned(subarrays={"groups": [[0], [5]]}).subarrays.taper == "uniform"
    path.write_text(json.dumps({"v": 1, "array": array}))
    with pytest.raises(InputError, match="has no groups, and nor has"):
        planned(subarrays={})


def test_a_difference_design_alone_is_the_beams_pattern(tmp_path):
    design = line(8)[:, 0] * chebwin(8, 25)
    beam = {"az_deg": 16, "weights": design_file(tmp_path, difference=design)}
    weights = design * wave(line(8), 16) / np.linalg.norm(design) / np.sqrt(8)
    assert_pattern(swept(tmp_path, line(8), beam), weights, line(8))


def test_a_designs_difference_weights_give_the_monopulse_ratio(tmp_path):
    total, difference = chebwin(8, 30), np.sign(line(8)[:, 0])
    path = design_file(tmp_path, sum=total, difference=difference)
    (report,) = swept(tmp_path, line(8), {"az_deg": 0, "weights": path, "monopulse": True}, [4])
    outputs = [w @ wave(line(8), 4) / np.linalg.norm(w) for w in (total, difference)]
    assert report["monopulse_ratio"] == pytest.approx(abs(outputs[1] / outputs[0]), rel=1e-3)
    assert report["monopulse_az_deg"] == pytest.approx(4, abs=0.01)


def test_subarrays_form_whole_array_weights_that_are_within_their_reach(tmp_path):
    design = np.convolve(np.ones(5), [1, 2.5 + 1j, 2.5 - 1j, 1])
    beam = {"az_deg": 24, "weights": design_file(tmp_path, sum=design)}
    subarrays = {"groups": [list(range(first, first + 5)) for first in range(4)], "az_deg": 24}
    reports = swept(tmp_path, line(8), beam, subarrays=subarrays)
    assert_pattern(reports, design * wave(line(8), 24) / design.sum(), line(8))


def test_weights_may_be_the_subarrays_own(tmp_path):
    design = np.array([1.0, 2, 2, 1])
    beam = {"az_deg": 0, "weights": design_file(tmp_path, sum=design)}
    reports = swept(tmp_path, line(8), beam, subarrays={"groups": [[0, 1], [2, 3], [4, 5], [6, 7]]})
    assert_pattern(reports, np.repeat(design, 2) / 12, line(8))


def test_a_design_is_read_and_checked_once_though_a_channel_dies(tmp_path, monkeypatch, caplog):
    reads, read_design = [], fitting.read_design
    monkeypatch.setattr(fitting, "read_design", lambda p: reads.append(p) or read_design(p))
    path = design_file(tmp_path, {**LINE, "spacing_wl": 0.7}, sum=chebwin(4, 30))
    samples = gaussian(np.random.default_rng(1), 8192, 4)
    samples[4096:, 2] = 0
    with caplog.at_level(logging.WARNING):
        frames = replayed(tmp_path, samples, beams=[{"name": "b", "az_deg": 0, "weights": path}])
    assert "dead_channel" in frames[1]["flags"]
    assert frames[1]["beams"][0]["power_db"] is not None
    assert len(reads) == 2  # a Pipeline plans when it is made, and again for each run
    assert caplog.text.count("times the design's") == 2


@pytest.mark.parametrize("look_deg", [0, 25])
@pytest.mark.parametrize("keys", [{"subarrays": 2}, {"subarrays": 6, "common_weights": 4}])
def test_rooting_is_exact_on_an_overlap_designs_beams(tmp_path, keys, look_deg):
    path = tmp_path / "overlap.json"
    path.write_text(json.dumps(design_weights({"method": "overlap", "elements": 20, **keys})))
    beam = {"az_deg": look_deg, "weights": str(path), "monopulse": "rooting"}
    truth_deg = look_deg + np.array([-3, -0.4, 1, 2.5])
    reports = swept(tmp_path, line(20), beam, truth_deg)
    assert [r["monopulse_az_deg"] for r in reports] == pytest.approx(truth_deg, abs=2e-5)


def test_noise_does_not_pull_a_rooted_angle_to_the_axis():
    spec = {"method": "overlap", "elements": 8, "subarrays": 3}
    beams = [{"name": "beam", "az_deg": 0, "weights": spec, "monopulse": "rooting"}]
    frames = simulated([{"az_deg": 5, "snr_db": -8}], 0.4, beams=beams)
    assert np.mean([f["beams"][0]["monopulse_az_deg"] for f in frames]) == pytest.approx(5, abs=0.3)


def test_the_pattern_constraint_can_be_turned_off():
    beam = {"az_deg": 0, "taper": "chebyshev", "sidelobe_db": -50, "adapt": "gsc"}
    beams = [{"name": "on", **beam}, {"name": "off", **beam, "pattern_constraint": False}]
    kept, lost = simulated([], 0.2, {"frames.samples": 20000}, beams=beams)[0]["beams"]
    taper = chebwin(8, 50) / chebwin(8, 50).sum()
    assert kept["power_db"] == pytest.approx(-50 + 10 * np.log10(taper @ taper), abs=0.15)
    assert lost["power_db"] == pytest.approx(-50 - 10 * np.log10(8), abs=0.15)


def test_filled_and_multiplied_beams_are_recorded(tmp_path):
    rng, real = np.random.default_rng(1), np.arange(28) % 12 < 4
    positions, (wanted, other) = line(28)[real], gaussian(rng, 2, 4096, 1)
    samples = wanted * wave(positions, 0) + 3 * other * wave(positions, 10.2)
    samples += 0.01 * gaussian(rng, 4096, 12)
    halves = [list(range(8)), list(range(8, 12))]
    beams = [
        {"name": "filled", "az_deg": 0, "fill": True, "taper": "chebyshev", "sidelobe_db": -50},
        {"name": "product", "az_deg": 0, "multiply": halves},
    ]
    (frame,) = replayed(
        tmp_path,
        samples,
        {"frames.remove_dc": False},
        array={"layout": "positions", "positions_wl": positions.tolist()},
        beams=[beam | {"record": str(tmp_path / beam["name"])} for beam in beams],
    )
    filled, product = (np.fromfile(tmp_path / f"{b['name']}.sigmf-data", "c8") for b in beams)
    assert np.std(filled - wanted[:, 0]) < 0.02
    first, second = (samples[:, half].mean(axis=1) for half in halves)
    assert product == pytest.approx(first * second.conj(), abs=1e-4)
    means = np.mean(abs(filled) ** 2), abs(product.mean())
    assert [b["power_db"] for b in frame["beams"]] == pytest.approx(10 * np.log10(means), abs=0.01)


@pytest.mark.parametrize(
    ("beam", "tables", "message"),
    [
        ({"weights": "none.json"}, {}, "none.json"),
        ({"weights": 5}, {}, "Design it again for 4"),
        ({"weights": 4, "taper": "taylor"}, {}, "has weights and taper.*Remove one"),
        ({"weights": 4}, {"subarrays": {"groups": [[0, 1], [2, 3]]}}, r"Remove \[subarrays\]"),
        ({"fill": True, "adapt": "gsc"}, {}, "has fill and adapt"),
        ({"fill": True}, {"array": {"layout": "circle", "elements": 5, "radius_wl": 1}}, "line"),
        ({"multiply": [[0, 1], [2, 4]]}, {}, "Number them from 0 to 3"),
        ({"multiply": [[0, 1], []]}, {}, "multiply"),
        ({"multiply": [[0], [1]], "subbands": 4}, {}, "has multiply and subbands"),
        ({"monopulse": "rooting"}, {}, "Add an overlap design"),
        ({"monopulse": "rooting", "weights": 4}, {}, 'method = "overlap", or use'),
        ({"monopulse": "rooting", "weights": 4, "adapt": "gsc"}, {}, "spoils rooting"),
        ({"monopulse": "roots"}, {}, 'true, false or "rooting"'),
        ({"weights": {"method": "overlaps"}}, {}, "Did you mean overlap"),
        ({"taper_power": 2}, {}, "reflector.*Use taper"),
        ({"pattern_constraint": False}, {}, 'Add adapt = "gsc"'),
    ],
)
def test_mistakes_are_refused_with_the_fix(tmp_path, beam, tables, message):
    if isinstance(beam.get("weights"), int):
        beam = beam | {"weights": design_file(tmp_path, sum=chebwin(beam["weights"], 30))}
    beams = [{"name": "beam", "az_deg": 0, **beam}]
    with pytest.raises(InputError, match=message):
        rtbf.Pipeline({"source": {"driver": "sim"}, "array": LINE, "beams": beams, **tables})


def test_the_wideband_preset_shows_what_sub_bands_gain():
    powers = powers_db("wideband")
    assert -73.5 < powers["sub-bands"] < -71 < powers["one set"] - 5


def test_the_time_delay_preset_loses_under_half_a_db():
    powers = powers_db("time-delay")
    assert powers["delay"] == pytest.approx(-30, abs=0.2)
    assert powers["phase"] < -34


def test_the_filled_preset_loses_the_grating_lobe_both_ways():
    powers = powers_db("filled")
    assert max(powers["filled"], powers["product"]) < powers["gapped"] - 25


def test_the_rooting_preset_measures_its_target_beside_the_jammer():
    angles_deg = [beam["monopulse_az_deg"] for beam in first_frame("rooting")["beams"]]
    assert angles_deg == pytest.approx([1.52, 1.52], abs=0.05)


@pytest.mark.parametrize(("preset", "truth"), [("quadrants", (4.05, -3)), ("irregular", (12, 7))])
def test_the_monopulse_presets_measure_both_axes(preset, truth):
    beam = first_frame(preset)["beams"][0]
    assert (beam["monopulse_az_deg"], beam["monopulse_el_deg"]) == pytest.approx(truth, abs=0.2)

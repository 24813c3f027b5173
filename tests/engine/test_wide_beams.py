"""Sub-band beams in a pipeline, on wide signals made here from the sign conventions alone."""

import numpy as np
import pytest

import rtbf
from rtbf.engine.engine import Engine
from rtbf.errors import InputError
from rtbf.plan.pipeline import PipelineFile, plan_pipeline
from rtbf.sim.scene import Scene
from rtbf.sim.settings import SceneSettings
from rtbf.stream.block import Block
from tests.beam.scenes import gaussian, line
from tests.running import LINE, replayed, simulated, some

RATE_HZ = 1e6


def arriving(waveform, elements, az_deg, fractional_rate):
    """The waveform at each element of a half-wavelength line, every frequency at its own phase."""
    scale = 1 + fractional_rate * np.fft.fftfreq(len(waveform))
    turns = np.outer(scale, line(elements)[:, 0]) * np.sin(np.radians(az_deg))
    return np.fft.ifft(np.fft.fft(waveform)[:, None] * np.exp(2j * np.pi * turns), axis=0)


def scene(length, elements, fractional_rate, *sources):
    """Unit noise and (azimuth, dB) sources, with the first one's waveform."""
    rng = np.random.default_rng(1)
    waveforms = [10 ** (db / 20) * gaussian(rng, length) for _, db in sources]
    samples = gaussian(rng, length, elements)
    for waveform, (az_deg, _) in zip(waveforms, sources, strict=True):
        samples += arriving(waveform, elements, az_deg, fractional_rate)
    return samples.astype(np.complex64), waveforms[0]


def run(folder, samples, fractional_rate, frame=16384, **beams):
    """Each beam's reports, and its recording."""
    tables = [{"name": name, "record": str(folder / name), **keys} for name, keys in beams.items()]
    changes = {"source.center_hz": RATE_HZ / fractional_rate, "frames.samples": frame}
    frames = replayed(folder, samples, changes, beams=tables, doa={"sources": 1})
    return {
        name: (
            [frame["beams"][place] for frame in frames],
            np.fromfile(folder / f"{name}.sigmf-data", np.complex64),
        )
        for place, name in enumerate(beams)
    }


def level_db(samples):
    return 10 * np.log10(np.mean(abs(samples) ** 2))


@pytest.mark.parametrize("jammer_deg", [20, -35, 60])
def test_a_wide_interferer_is_cancelled_to_within_1_db_of_the_noise(tmp_path, jammer_deg):
    samples, _ = scene(40000, 8, 0.1, (jammer_deg, 40))
    beam = {"az_deg": 0, "adapt": "gsc", "subbands": 16}
    reports, recorded = run(tmp_path, samples, 0.1, wide=beam)["wide"]
    noise_db = -10 * np.log10(8)
    assert all(abs(report["power_db"] - noise_db) < 1 for report in reports)
    assert abs(level_db(recorded[16:-16]) - noise_db) < 1


def test_sub_bands_cancel_what_one_set_of_weights_cannot(tmp_path):
    jammers = [(az_deg, 40) for az_deg in (-62, -40, -22, 24, 47)]
    samples, wanted = scene(40000, 8, 0.1, (0, -3), *jammers)
    beam = {"az_deg": 0, "adapt": "gsc"}
    beams = run(tmp_path, samples, 0.1, one=beam, many=beam | {"subbands": 64})
    one_db, many_db = (level_db((recorded - wanted)[64:-64]) for _, recorded in beams.values())
    assert many_db < one_db - 10
    reports, recorded = beams["many"]
    assert reports[0]["power_db"] == pytest.approx(level_db(recorded[64:16384]), abs=1)


def test_a_time_delay_beam_keeps_the_waveform_that_phase_steering_spoils(tmp_path):
    samples, wanted = scene(20000, 32, 0.2, (60, 30))
    beam = {"az_deg": 60}
    beams = run(tmp_path, samples, 0.2, phase=beam, delay=beam | {"subbands": 32})
    squint = np.linspace(-0.1, 0.1, 1000) * np.pi * np.sin(np.radians(60)) / 2
    loss_db = level_db(np.sin(32 * squint) / (32 * np.sin(squint)))
    assert beams["phase"][0][0]["power_db"] == pytest.approx(30 + loss_db, abs=0.2)
    reports, recorded = beams["delay"]
    assert reports[0]["power_db"] == pytest.approx(level_db(wanted[:16384]), abs=0.2)
    assert level_db(recorded) == pytest.approx(level_db(wanted), abs=0.25)
    assert level_db(recorded - wanted) < level_db(wanted) - 17


def test_a_fixed_null_holds_across_the_band(tmp_path):
    samples, _ = scene(20000, 8, 0.1, (40, 40))
    beam = {"az_deg": 0, "nulls_az_deg": [40]}
    beams = run(tmp_path, samples, 0.1, one=beam, many=beam | {"subbands": 64})
    assert level_db(beams["one"][1]) > 0
    assert level_db(beams["many"][1]) < -10 * np.log10(8) + 1.5


def test_monopulse_is_pooled_over_the_sub_bands(tmp_path):
    samples, _ = scene(32768, 16, 0.1, (42, 0), (-10, 40))
    beam = {"az_deg": 40, "adapt": "gsc", "monopulse": True, "subbands": 16}
    for report in run(tmp_path, samples, 0.1, wide=beam)["wide"][0]:
        assert report["monopulse_az_deg"] == pytest.approx(42, abs=0.1)
        assert report["monopulse_ratio"] > 0


def test_sub_bands_that_hold_little_of_a_source_count_for_little_in_its_angle(tmp_path):
    rng, length = np.random.default_rng(1), 8 * 8192
    narrow = np.fft.ifft(np.fft.fft(gaussian(rng, length)) * (abs(np.fft.fftfreq(length)) < 0.02))
    waveform = 30 * narrow + 0.4 * gaussian(rng, length)
    samples = arriving(waveform, 8, 3, 0.1) + gaussian(rng, length, 8)
    beam = {"az_deg": 0, "monopulse": True, "subbands": 32}
    reports = run(tmp_path, samples.astype(np.complex64), 0.1, 8192, wide=beam)["wide"][0]
    bound_deg = np.degrees(np.sqrt(1 / (8 * np.pi**2 * 8192 * 36 * np.sum(line(8) ** 2))))
    assert np.sqrt(np.mean([(r["monopulse_az_deg"] - 3) ** 2 for r in reports])) < 2.5 * bound_deg


def test_frame_edges_leave_no_mark_on_the_samples(tmp_path):
    samples, wanted = scene(2048 * 30 + 100, 8, 0.1, (0, 0), (35, 40))
    beam = {"az_deg": 0, "adapt": "gsc", "subbands": 16}
    recorded = run(tmp_path, samples, 0.1, frame=2048, wide=beam)["wide"][1]
    errors = (recorded - wanted)[1024 : 1024 + 2048 * 29].reshape(29, -1, 8)
    by_place_db = 10 * np.log10(np.mean(abs(errors) ** 2, axis=(0, 2)))
    assert np.ptp(by_place_db) < 2.5
    assert by_place_db.max() < -10 * np.log10(8) + 2.5


def streamed(samples, starts_and_ends):
    """The (first index, samples) of a sub-band beam's blocks, for int16 input cut as given."""
    tables = {
        "source": {"driver": "sim", "sample_rate_hz": RATE_HZ, "center_hz": 1e7},
        "array": LINE,
        "frames": {"samples": 1000},
        "beams": [{"name": "wide", "az_deg": 10, "adapt": "gsc", "subbands": 8}],
    }
    engine = Engine(plan_pipeline(PipelineFile(tables, "test")).setup)
    engine.shared.sampled_beams = {"wide"}
    counts = np.round(8 * samples.view(np.float32)).astype(np.int16).reshape(-1, 4, 2) + 5
    blocks = [Block(counts[a:b], a, RATE_HZ, 1e7, bits=12) for a, b in starts_and_ends]
    results = [result for block in blocks for result in engine.push(block)] + list(engine.flush())
    return [(r.beams["wide"].sample, r.beams["wide"].samples[:, 0]) for r in results]


def test_the_samples_are_the_same_whatever_the_block_size():
    samples, wanted = scene(3003, 4, 0.1, (10, 15), (-40, 30))
    whole = streamed(samples, [(0, 3003)])
    in_pieces = streamed(samples, [(start, start + 77) for start in range(0, 3003, 77)])
    assert [first for first, _ in whole] == [0, 993, 1993, 2993]
    for (first, one), (also_first, other) in zip(whole, in_pieces, strict=True):
        assert first == also_first
        assert np.array_equal(one, other)
    in_noise_units = np.concatenate([block for _, block in whole]) * 2048 / 8
    assert level_db((in_noise_units - wanted)[8:2993]) < 0


def test_nothing_is_filtered_across_a_gap():
    samples, _ = scene(3000, 4, 0.1, (10, 15))
    blocks = streamed(samples, [(0, 1500), (1700, 3000)])
    spans = [(first, first + len(block)) for first, block in blocks]
    assert spans == [(0, 993), (993, 1500), (1700, 2693), (2693, 3000)]


def test_a_widened_null_holds_a_moving_interferer_until_the_next_frame():
    jammer = {"az_deg": 20, "rate_deg_s": 50, "snr_db": 40, "signal": "tone", "offset_hz": 1e4}
    beams = [
        {"name": str(width_deg), "az_deg": -10, "adapt": "gsc", "null_width_deg": width_deg}
        for width_deg in (0, 6)
    ]
    frames = simulated([jammer], 0.2, beams=beams)
    noise_db = -50 - 10 * np.log10(8)
    assert all(abs(beam["power_db"] - noise_db) < 1 for f in frames for beam in some(f["beams"]))

    source = {"sample_rate_hz": 1e5, "emitters": [jammer]}
    tables = {
        "source": {"driver": "sim", **source},
        "array": {**LINE, "elements": 8},
        "frames": {"samples": 200},
        "beams": beams,
    }
    plan = plan_pipeline(PipelineFile(tables, "test"))
    engine, sky = Engine(plan.setup), Scene(SceneSettings(**source), plan.settings.antennas)
    engine.shared.sampled_beams = {"0", "6"}
    now, later = sky.read(0, 200), sky.read(4000, 200)  # the jammer moves on by 2°
    (result,) = [*engine.push(Block(now, 0, 1e5, 2.4e9)), *engine.flush()]
    narrow_db, wide_db = (
        level_db(later @ np.linalg.lstsq(now - now.mean(axis=0), block.samples)[0])
        for block in result.beams.values()
    )
    assert narrow_db > noise_db + 10
    assert wide_db < noise_db + 1.5


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"frames.samples": 100}, "samples to 256 or more"),
        ({"array.elements": 1024}, "too many for 1024 channels. Use at most 4"),
    ],
)
def test_too_many_sub_bands_are_refused_with_the_fix(changes, message):
    beams = [{"name": "wide", "az_deg": 0, "subbands": 32}]
    with pytest.raises(InputError, match=message):
        rtbf.Pipeline({"source": {"driver": "sim"}, "array": LINE, "beams": beams}, changes)

import json
import os
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest

from rtbf import Block
from rtbf.capture.writer import SigmfWriter
from rtbf.plan.pipeline import PipelineFile
from rtbf.plan.replaying import replay_plan
from rtbf.plot.captures import SpatialSpectra, waterfall
from rtbf.plot.drawing import picture
from rtbf.plot.history import History
from rtbf.runtime.run import Run
from rtbf.stages.site import build_site
from tests.running import LINE, command, simulated

TUNING = ("--rate", "1M", "--center", "1G")


def texts_of(svg):
    """Matplotlib draws letters as paths, with each text in a comment."""
    parser = ElementTree.XMLParser(target=ElementTree.TreeBuilder(insert_comments=True))
    nodes = ElementTree.parse(svg, parser).iter(ElementTree.Comment)
    return {node.text.strip() for node in nodes}


@pytest.fixture
def capture(tmp_path):
    """A tone 200 kHz above the centre, from 30°."""
    noise = np.random.default_rng(0).normal(size=(50_000, 4, 2)) @ [1, 1j]
    tone = np.exp(2j * np.pi * 0.2 * np.arange(50_000))[:, None] * 1j ** np.arange(4)
    np.save(tmp_path / "tone.npy", ((3 * tone + noise) / 100).astype(np.complex64))
    return tmp_path / "tone.npy"


@pytest.fixture(scope="module")
def frames():
    return simulated([{"az_deg": 30}, {"az_deg": -20}], 0.5, {"array.heading_deg": 350})


def test_a_capture_shows_its_tone_at_its_frequency_and_its_azimuth(capture):
    changes = {"source.sample_rate_hz": 1e6, "source.center_hz": 1e9, "frames.samples": 5000}
    plan = replay_plan(PipelineFile({}, "test"), [str(capture)], LINE, changes)
    spatial = SpatialSpectra("all", build_site(plan.settings, 1e9).view, 50_000)
    list(Run(plan, [spatial]).frames())
    for sheet, expected, slack in (
        (waterfall(plan, 50_000), 2e5, 4e3),
        (spatial.sheet, 30, 1),
    ):
        rows = np.linspace(*sheet.span, len(sheet.levels_db))
        assert rows[sheet.levels_db.argmax(axis=0)] == pytest.approx(expected, abs=slack)
        assert sheet.stops_s == pytest.approx([*sheet.t_s[1:], 0.05])


def test_a_gap_is_left_blank_and_a_retune_is_named(capture, tmp_path):
    samples = np.load(capture)
    with SigmfWriter(tmp_path / "hop") as writer:
        writer.write(Block(samples, 0, 1e6, 1e9))
        writer.write(Block(samples, 80_000, 1e6, 2e9))
    path = str(tmp_path / "hop.sigmf-meta")
    plan = replay_plan(PipelineFile({}, "test"), [path], LINE, {"frames.samples": 5000})
    spatial = SpatialSpectra("all", build_site(plan.settings, 1e9).view, 100_000)
    list(Run(plan, [spatial]).frames())
    spectra = waterfall(plan, 100_000)
    for sheet in (spectra, spatial.sheet):
        assert (sheet.stops_s - sheet.t_s).sum() == pytest.approx(0.1)
        assert not ((sheet.stops_s > 0.0501) & (sheet.t_s < 0.0799)).any()
    (tmp_path / "hop.svg").write_bytes(picture("hop", "svg", None, spectra))
    assert {"1 GHz", "2 GHz", "from the centre (MHz)"} <= texts_of(tmp_path / "hop.svg")


def test_a_capture_is_drawn_with_its_array_or_without(capture, tmp_path):
    command("plot", capture, *TUNING, "--array", "line:4:0.5wl", "-o", tmp_path / "all.SVG")
    assert {"azimuth (°)", "frequency (MHz)"} <= texts_of(tmp_path / "all.SVG")
    assert "--array" in command("plot", capture, *TUNING, "-o", tmp_path / "bare.png").stderr
    assert (tmp_path / "bare.png").read_bytes().startswith(b"\x89PNG")


def test_a_log_is_drawn_though_cut_off_and_its_name_stays_text(frames, tmp_path):
    log = tmp_path / "$\\nope$.log"
    log.write_text("".join(json.dumps(frame) + "\n" for frame in frames)[:-40], "utf-16")
    done = command("plot", log.name, "--true-bearing", "-o", "log.svg", cwd=tmp_path)
    assert "skipped" in done.stderr
    assert {log.name, "track 1", "track 2", "true bearing (°)"} <= texts_of(tmp_path / "log.svg")


def test_true_bearings_add_the_heading(frames):
    history = History(true_bearing=True)
    for frame in frames:
        history.add(frame)
    last_deg = sorted(points[-1].angle_deg for points in history.tracks.values())
    assert last_deg == pytest.approx([20, 330], abs=0.1)


def test_a_long_log_of_two_runs_is_thinned_and_keeps_its_ends(frames):
    history = History()
    for seq in [*range(40_000), *range(100)]:
        history.add(frames[-1] | {"seq": seq, "t": seq / 10})
    assert len(history.detections) + sum(map(len, history.tracks.values())) <= 60_000
    assert len(history.tracks) == 4
    assert (history.start_s, history.end_s) == pytest.approx((0, 4009.8))


def test_a_track_due_north_and_a_frame_without_tracks_keep_their_true_bearings(frames):
    history, last = History(true_bearing=True), frames[-1]
    north = last["tracks"][0] | {"az_deg": 10.0, "bearing_deg": 0.0}
    history.add(last | {"t": 0, "tracks": [north], "detections": []})
    history.add(last | {"t": 1, "tracks": []})
    assert [points[0].angle_deg for points in history.tracks.values()] == [0]
    assert sorted(p.angle_deg for p in history.detections) == pytest.approx([20, 330], abs=0.3)


def test_a_short_first_block_does_not_hide_the_rest_of_the_spectrum(capture):
    changes = {"source.sample_rate_hz": 1e6, "source.center_hz": 1e9}
    plan = replay_plan(PipelineFile({}, "test"), [str(capture)], LINE, changes)
    (whole,) = filter(None, plan.driver.blocks())
    parts = [replace(whole, samples=whole.samples[a:b], sample=a) for a, b in [(0, 9), (9, 50_000)]]
    plan.driver.blocks = lambda: (part for part in parts)
    assert waterfall(plan, 50_000).levels_db.shape == (256, 47)


def test_a_surveyed_band_can_be_drawn_from_a_name_that_is_not_utf_8(capture, tmp_path):
    name = capture.rename(tmp_path / os.fsdecode(b"caf\xe9.npy"))
    options = (*TUNING, "--array", "line:4:0.5wl", "--set=survey={}", "--set=frames.samples=5000")
    command("plot", name, *options, "--band", "survey/1", "-o", tmp_path / "one.svg")
    assert "track 1" in texts_of(tmp_path / "one.svg")

"""`rtbf doctor`, on radios and on signals whose faults are known."""

import os
import re

import numpy as np
import pytest

from rtbf.diagnose.examination import examination
from rtbf.plan.pipeline import PipelineFile, plan_pipeline
from tests.emulators.iio_radios import emulated
from tests.running import LINE, command, free_endpoint
from tests.runtime.service import LIGHT, pipeline_file
from tests.signals import as_int16, line_scene, noise

SNAPSHOTS = 1 << 18


def examined(tables, duration_s):
    findings = examination(plan_pipeline(PipelineFile(tables, "test")), duration_s)
    return {finding.subject: finding for finding in findings}


def capture(folder, samples, **source):
    np.save(folder / "a.npy", samples)
    source |= {"driver": "replay", "path": str(folder / "a.npy"), "block_samples": 1 << 15}
    return {"source": source | {"sample_rate_hz": 1e6, "center_hz": 1e9}, "array": LINE}


def to_fix(findings):
    return sorted(subject for subject, finding in findings.items() if finding.verdict == "fix")


def test_a_sound_array_has_its_levels_coherence_and_phases_told_and_nothing_is_written(tmp_path):
    tables = capture(tmp_path, line_scene([(30, 10)], SNAPSHOTS))
    tables |= {"output": {"log": "log"}, "beams": [{"name": "a", "az_deg": 0, "record": "beam"}]}
    done = command("doctor", pipeline_file(tmp_path / "p.toml", tables), "--duration", 0.25)
    rows = re.findall(
        r"ok +channel \d +level (\S+) dB.* coherence (\S+), phase (\S+)°", done.stdout
    )
    level_db, coherence, phase_deg = np.array(rows, float).T
    assert level_db == pytest.approx([-40 + 10 * np.log10(11)] * 4, abs=0.15)
    assert coherence == pytest.approx([10 / 11] * 4, abs=0.025)
    assert np.exp(1j * np.radians(phase_deg)) == pytest.approx([1, 1j, -1, -1j], abs=0.05)
    assert re.search(r"tracks +30.0° at 10 dB", done.stdout)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.npy", "p.toml"]


@pytest.mark.parametrize(
    ("spoil", "subjects", "fix"),
    [
        (lambda x: 0 * x, ["channel 2", "dead_channel"], "enabled"),
        (lambda x: 0.05 * x, ["channel 2", "weak_channel"], "far weaker"),
        (lambda x: 0.03 * noise(np.random.default_rng(1), len(x)), ["channel 2"], "does not hear"),
        (lambda x: 20 * x, ["clipped"], "Lower the gain"),
        (lambda x: np.roll(x, 40), ["incoherent"], "align"),
    ],
)
def test_a_channels_fault_is_named_with_its_fix(tmp_path, spoil, subjects, fix):
    samples = line_scene([(20, 10)], SNAPSHOTS)
    samples[:, 2] = spoil(samples[:, 2])
    findings = examined(capture(tmp_path, as_int16(samples), bits=12), 0.25)
    assert to_fix(findings) == subjects
    assert fix in findings[subjects[0]].text


def test_noise_alone_is_no_fault_unless_it_is_too_faint_for_the_converter(tmp_path):
    findings = examined(capture(tmp_path, line_scene([], SNAPSHOTS) + 0.002), 0.25)
    assert to_fix(findings) == []
    assert "share no signal" in findings["coherence"].text
    faint = as_int16(line_scene([], SNAPSHOTS, level=1 / 2048))
    assert "Raise gain_db" in examined(capture(tmp_path, faint, bits=12), 0.25)["channel 0"].text


def test_a_radio_that_delivers_half_its_rate_is_told_to_lower_it():
    with emulated(minimal=True, **LIGHT) as radio:
        radio.board.delivery, radio.board.queue_length = 0.5, 1000
        findings = examined(radio.tables, 1.5)
    assert "2 channels at 2.4 GHz, gain 40 dB" in findings["source"].text
    assert findings["rate"].verdict == "fix"
    achieved, asked = re.findall(r"(\d+) kS/s", findings["rate"].text)
    assert (int(achieved), int(asked)) == (pytest.approx(300, rel=0.25), 600)


def test_an_absent_radio_is_one_thing_to_fix():
    uri = free_endpoint().replace("tcp://", "ip:")
    done = command("doctor", "pluto", f"--set=source.uri={uri}", status=1)
    assert re.search(r"ok +ad9361 +libiio 0\.", done.stdout)
    assert done.stdout.count(f"Cannot reach the radio at {uri}: Connection refused") == 1
    assert done.stderr.endswith("There is 1 thing to fix.\n")


def test_a_missing_libiio_stops_only_the_pipelines_that_need_it(tmp_path):
    (tmp_path / "iio.py").write_text("raise OSError('libiio.so.0: cannot open it')")
    without = {"env": os.environ | {"PYTHONPATH": str(tmp_path)}}
    assert re.search(r"note +ad9361 .*install libiio0", command("doctor", **without).stdout)
    uri = free_endpoint().replace("tcp://", "ip:")
    done = command("doctor", "pluto", f"--set=source.uri={uri}", status=1, **without)
    assert re.search(r"fix +ad9361 .*install libiio0", done.stdout)
    tables = capture(tmp_path, line_scene([(20, 10)], 4096))
    assert command("run", pipeline_file(tmp_path / "p.toml", tables), **without).stdout

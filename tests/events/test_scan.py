"""Stepping radios through tunings."""

import json
from collections import defaultdict
from itertools import groupby

import numpy as np
import pytest

import rtbf
from rtbf.array.settings import Antennas, ArraySettings
from rtbf.outputs.sink import EventTap
from rtbf.plan.pipeline import PipelineFile, plan_pipeline
from rtbf.runtime.run import Run
from rtbf.settings.events import ScanSettings
from rtbf.sim.scene import Scene
from rtbf.sim.settings import SceneSettings
from rtbf.sources.scanner import Scanner, Schedule
from tests.emulators import kraken
from tests.emulators.iio_radios import emulated
from tests.running import command, some

CENTERS_HZ = [433e6 + 1e6 * step for step in range(6)]
AZIMUTHS_DEG = [-50, -30, -10, 10, 30, 50]
ERRORS = {"phase_rms_deg": 4, "gain_rms_db": 0.7, "coupling_db": -18}
EMITTERS = [
    {"center_hz": hz + 30e3, "az_deg": az_deg, "bandwidth_hz": 10e3, "snr_db": 12}
    for hz, az_deg in zip(CENTERS_HZ, AZIMUTHS_DEG, strict=True)
]
SIM = {"driver": "sim", "paced": False, "sample_rate_hz": 1e5, "emitters": EMITTERS}
TABLES = {"source": SIM, "array": kraken.ARRAY, "frames": {"samples": 2000}, "events": {}}


def run(tables, visits=None, duration_s=None):
    """Return the frames of so many visits, and the events that ended meanwhile."""
    frames, events, count = [], [], 0
    plan = plan_pipeline(PipelineFile(tables, "test"))
    stream = Run(plan, [EventTap(events.append)], duration_s).frames()
    for frame in stream:
        count += not frames or frame["center_hz"] != frames[-1]["center_hz"]
        if visits and count > visits:
            break
        frames.append(frame)
    stream.close()
    return some(frames), events


def step_of(message):
    return round((message["center_hz"] - CENTERS_HZ[0]) / 1e6)


def check_sweeps(frames, events, sweeps, within_deg):
    """The array's errors move a tuning's bearings alike. An unsettled one would stand out."""
    visits = [step for step, _ in groupby(frames, step_of)]
    assert visits == [*range(6)] * sweeps
    tracks, emitters, azimuths_deg = defaultdict(set), defaultdict(list), defaultdict(list)
    for frame in frames:
        tracks[step_of(frame)] |= {track["id"] for track in frame["tracks"]}
        azimuths_deg[step_of(frame)] += [each["az_deg"] for each in frame["detections"]]
    for event in events:
        emitters[step_of(event)].append(event["emitter"])
        azimuths_deg[step_of(event)].append(event["az_deg"])
    medians_deg = [np.median(each) for each in azimuths_deg.values()]
    assert medians_deg == pytest.approx(AZIMUTHS_DEG, abs=within_deg)
    assert max(map(np.ptp, azimuths_deg.values())) < 5
    assert [*tracks.values()] == [{number} for number in range(1, 7)]
    assert [*emitters.values()] == [[number] * sweeps for number in range(1, 7)]


def test_the_simulator_is_scanned_and_its_recording_replays_the_same(tmp_path):
    tables = TABLES | {"scan": {"centers_hz": CENTERS_HZ, "dwell_s": 0.1}}
    tables["output"] = {"folder": str(tmp_path), "recording": True}
    frames, events = run(tables | {"source": SIM | {"errors": ERRORS}}, duration_s=1.8)
    check_sweeps(frames, events, 3, 6)
    assert {frame["lost_samples"] for frame in frames} == {0}
    source = {"driver": "replay", "path": str(next(tmp_path.glob("*.sigmf-meta")))}
    again = run(tables | {"source": source, "output": {}})
    assert again[1] == events
    assert [frame["tracks"] for frame in again[0]] == [frame["tracks"] for frame in frames]


def test_an_emulated_pluto_keeps_one_id_for_each_emitter_over_ten_sweeps():
    pytest.importorskip("adi")
    scene = {"center_hz": 433e6, "sample_rate_hz": 6e5, "errors": ERRORS}
    with emulated("pluto", EMITTERS, paced=False, **scene) as radio:
        tables = radio.tables | {"frames": {"samples": 4096}, "events": {}}
        tables["source"]["block_samples"] = 4096
        tables["scan"] = {"centers_hz": CENTERS_HZ, "dwell_s": 0.03}
        check_sweeps(*run(tables, visits=60), 10, 9.5)


@pytest.mark.parametrize("protocol", [1, 2])
def test_an_emulated_kraken_keeps_them_too_with_no_bearing_while_it_calibrates(protocol):
    receiver = kraken.Receiver(rate_hz=100_000)
    scene = {"center_hz": 433e6, "sample_rate_hz": 1e5, "noise_db": -30, "errors": ERRORS}
    antennas = Antennas(ArraySettings(**kraken.ARRAY))
    receiver.scene = Scene(SceneSettings(emitters=EMITTERS, **scene), antennas)
    receiver.center_hz, sweeps = 433_000_000, 10 if protocol == 1 else 2
    with kraken.Kraken(receiver, protocol) as server:
        tables = TABLES | {"source": server.source | {"sample_rate_hz": 1e5}}
        tables["scan"] = {"centers_hz": CENTERS_HZ, "dwell_s": 0.1}
        frames, events = run(tables, visits=6 * sweeps)
    check_sweeps(frames, events, sweeps, 9)
    assert not any(f["detections"] for f in some(f for f in frames if "incoherent" in f["flags"]))


def test_a_radio_that_only_states_its_settling_has_that_much_dropped_and_loses_its_phases():
    class Slow(rtbf.Driver):
        abilities = rtbf.Abilities(live=False, live_keys=("center_hz",), settle_s=0.25)
        sample = 0

        def blocks(self):
            while self.sample < 2000:
                self.sample += 100
                samples = np.zeros((100, 2), np.complex64)
                yield rtbf.Block(samples, self.sample - 100, 1e3, self.settings.center_hz)

        def change(self, settings):
            self.settings = settings
            return self.sample

    driver = Slow(rtbf.SourceSettings(driver="slow", center_hz=1e6), None)
    scanner = Scanner(driver, Schedule(lambda _: [1e6, 2e6], 0.2, None, 1))
    blocks = [(b.sample, b.snapshots, b.center_hz, b.flags) for b in scanner.blocks() if b]
    assert blocks[:6] == [
        *((0, 100, 1e6, ()), (100, 100, 1e6, ())),
        *((450, 50, 2e6, ("new_phase",)), (500, 100, 2e6, ()), (600, 100, 2e6, ())),
        (950, 50, 1e6, ("new_phase",)),
    ]


@pytest.mark.parametrize(
    ("keys", "stay_s"),
    [
        ({}, 0.2),
        ({"stay_s": 0.3}, 1.3),
        ({"stay_s": 0.3, "longest_stay_s": 0.6}, 0.6),
        ({"stay_s": 0.3, "lockout_hz": ["434.03M"]}, 0.2),
    ],
)
def test_it_stays_on_activity_if_asked_and_not_on_what_is_locked_out(keys, stay_s):
    source = SIM | {"emitters": [EMITTERS[1] | {"stop_s": 1.2}]}
    scan = {"centers_hz": CENTERS_HZ[:3], "dwell_s": 0.2, **keys}
    frames, events = run(TABLES | {"source": source, "scan": scan}, visits=3)
    lengths_s = [0.02 * len([*visit]) for _, visit in groupby(frames, step_of)]
    assert lengths_s == pytest.approx([0.2, stay_s, 0.2], abs=0.08)
    assert len(events) == ("lockout_hz" not in keys)


def test_with_no_range_it_visits_the_bands(caplog):
    bands = [
        {"name": str(n), "center_hz": e["center_hz"], "bandwidth_hz": 12e3}
        for n, e in enumerate(EMITTERS)
    ]
    _, events = run(TABLES | {"bands": bands, "scan": {"dwell_s": 0.2}}, duration_s=2.4)
    assert [(e["band"], e["emitter"]) for e in events] == [(str(n), n + 1) for n in range(6)] * 2
    assert caplog.text == ""


def test_an_emitter_within_reach_of_two_tunings_has_one_id():
    source = SIM | {"emitters": [EMITTERS[0] | {"center_hz": 433.08e6}]}
    scan = {"range_hz": [433e6, 433.16e6], "dwell_s": 0.2}
    _, events = run(TABLES | {"source": source, "scan": scan}, duration_s=0.8)
    assert [event["emitter"] for event in events] == [1] * 4


def test_a_range_is_covered_within_the_filters_but_for_what_is_locked_out():
    scan = ScanSettings(range_hz=(430e6, 440e6), lockout_hz=[(433e6, 436.5e6)])
    centers_hz = np.array(scan.tunings_hz(2.4e6, []))
    wanted_hz = np.r_[430e6:433e6:1e4, 436.5e6:440e6:1e4]
    assert len(centers_hz) == 5
    assert abs(wanted_hz[:, None] - centers_hz).min(axis=1).max() < 0.41 * 2.4e6


def test_bands_share_tunings_and_none_lies_on_the_centre():
    bands_hz = [(145e6, 12e3), (145.5e6, 12e3), (146e6, 12e3), (433.5e6, 25e3)]
    centers_hz = np.array(ScanSettings().tunings_hz(2.4e6, bands_hz))
    offsets_hz = abs(np.array(bands_hz)[:, :1] - centers_hz).min(axis=1)
    assert (len(centers_hz), offsets_hz.min() > 25e3, offsets_hz.max() < 0.96e6) == (2, True, True)


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"scan": {}}, "nowhere to go"),
        ({"scan": {"range_hz": [2e8, 1e8]}}, "does not rise"),
        ({"scan": {"range_hz": [1e8, 2e9]}}, "takes 23,750 tunings"),
        ({"scan": {"centers_hz": [1e8], "lockout_hz": [1e8]}}, "nothing to scan"),
        ({"scan": {"centers_hz": [1e8], "stay_s": 1}, "events": None}, r"Add \[events\]"),
        (
            {
                "scan": {"centers_hz": [1e8, 2e9]},
                "source": {"driver": "kraken", "endpoint": "tcp://127.0.0.1:9"},
            },
            "tunes from 24 MHz",
        ),
        (
            {
                "scan": {"centers_hz": [1e8]},
                "source": {"driver": "zmq", "endpoint": "tcp://127.0.0.1:9"},
            },
            "cannot retune",
        ),
    ],
)
def test_a_scan_that_cannot_work_is_refused_at_once(tables, words):
    with pytest.raises(rtbf.InputError, match=words):
        rtbf.Pipeline(TABLES | tables)


def test_the_preset_scans_and_lists_its_emitters():
    done = command(
        "run", "scan", "--duration", 6, "--set", "source.paced=false", "--format", "events"
    )
    assert {json.loads(line)["emitter"] for line in done.stdout.splitlines()} == {1, 2, 3, 4}
    assert "from 4 emitters" in done.stderr

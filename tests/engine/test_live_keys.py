"""Every key that a client can change, changed in turn under running tracks."""

import itertools
import typing

import pytest
from pydantic import BaseModel

from rtbf.config.policy import EFFECT, RESTART, keys_in
from rtbf.engine.engine import Engine
from rtbf.plan.pipeline import PipelineFile, plan_pipeline, read_pipeline
from rtbf.plan.requests import requested_file
from rtbf.settings.pipeline import PipelineSettings
from tests.running import LINE
from tests.signals import LIGHT_M_S

WAVELENGTH_M = LIGHT_M_S / 1e9
PLACES_WL = [[0.5 * n - 1.75, 0, 0] for n in range(8)]
SOURCE = {"driver": "sim", "sample_rate_hz": 1e5, "center_hz": 1e9, "block_samples": 2000}


def scene(array, emitter, **tables):
    source = SOURCE | {"emitters": [{"snr_db": 15, **emitter}]}
    tables = {"source": source, "array": array, "frames": {"samples": 2000}, **tables}
    return PipelineFile(tables, "scene")


def laid_out(layout, **keys):
    return {"array": {"layout": layout, **keys}}


def beam(**keys):
    return {"beams": [{"name": "b", "az_deg": 20, **keys}]}


def radar(**keys):
    return {f"radar.{key}": value for key, value in keys.items()}


NARROW = {"az_deg": 20, "offset_hz": 2e4, "bandwidth_hz": 5e3}
BAND = {"name": "one", "offset_hz": 2e4, "bandwidth_hz": 1e4}
STREAM = {"name": "s", "to": "-", "offset_hz": 2e4, "sample_rate_hz": 2e4}
EIGHT = LINE | {"elements": 8}
HALVES = [[0, 1, 2, 3], [4, 5, 6, 7]]
DISH = read_pipeline("reflector").changed({"frames.samples": 2000, "source.block_samples": 2000})
RADAR = read_pipeline("radar").changed({"radar.pulses": 16, "source.radar.power_w": 2e4})
# Each scene, and its changes. A new description of the array must still be a true one.
STEPS = {
    "line": (
        scene(EIGHT, {"az_deg": 20}, **beam()),
        {"v": 1, "frames.samples": 3000},
        {"frames.remove_dc": False, "frames.gate_bursts": False},
        {"doa.method": "music", "doa.sources": 1},
        {"doa.az_range_deg": [-60, 60]},
        {"tracks.coast_s": 3, "tracks.confirm_frames": 4},
        {"tracks.acceleration_deg_s2": 20},
        {"array.heading_deg": 100},
        {"station": {"name": "roof", "lat_deg": 52, "lon_deg": 13, "gps_heading": False}},
        {"array.phase_error_deg": 2, "array.polarization": "horizontal"},
        {"array.facing_deg": [0, 0], "array.element_exponent": 2, "array.element_back_db": -30},
        laid_out("line", elements=8, spacing_m=WAVELENGTH_M / 2),
        laid_out("grid", shape=[8, 1], spacing_wl=0.5),
        laid_out("distributed", sizes=[4, 4], centers_wl=[-1, 1], spacing_wl=0.5),
        {"array.centers_m": [-WAVELENGTH_M, WAVELENGTH_M]},
        laid_out("positions", positions_wl=PLACES_WL),
        {"array.positions_m": [[x * WAVELENGTH_M, 0, 0] for x, _, _ in PLACES_WL]},
        beam(el_deg=1, follow="strongest", taper="chebyshev", sidelobe_db=-25),
        beam(nulls_az_deg=[-40], nulls_el_deg=[0], monopulse=True),
        beam(adapt="gsc", null_width_deg=2, pattern_constraint=False, subbands=2),
        beam(weights={"method": "taper", "elements": 8, "taper": "chebyshev"}),
        beam(adapt="gsc", memory_s=1, freeze=True, protect_width_deg=10, nulls_follow=[9]),
        beam(adapt="blind", follow="strongest", rank=2, follow_range_deg=[0, 90]),
        beam(follow="each"),
        beam(fill=True),
        beam(multiply=HALVES),
        {"subarrays": {"groups": [[n, n + 1] for n in range(7)], "analog": False}, **beam()},
        {"subarrays.az_deg": 10, "subarrays.el_deg": 1, "subarrays.follow": "strongest"},
        {"subarrays.taper": "chebyshev", "subarrays.sidelobe_db": -20},
        {"subarrays": None, "beams": None},
    ),
    "circle": (
        scene(
            {"layout": "circle", "elements": 8, "radius_wl": 0.5, "arc_deg": 315},
            {"az_deg": 0, "el_deg": 15},
        ),
        {"doa.elevation": True},
        {"doa.el_range_deg": [0, 60]},
        {"doa": None, "array.clockwise": False},
        {"array.radius_m": WAVELENGTH_M / 2},
        {"array.radius_wl": 0.501, "array.arc_deg": 315.1},
    ),
    "bands": (
        scene(EIGHT, NARROW, bands=[BAND]),
        {"bands.one.bandwidth_hz": 2e4},
        {"bands.one.offset_hz": 2.1e4},
        {"bands": [BAND, {"name": "two", "offset_hz": -3e4, "bandwidth_hz": 1e4}]},
        {"bands.one.offset_hz": None, "bands.one.center_hz": "1000.02M", **beam(band="one")},
        {"pilot": {"az_deg": 20, "el_deg": 0, "offset_hz": 2e4, "bandwidth_hz": 2e4}},
    ),
    "streams": (
        scene(EIGHT, NARROW, streams=[STREAM, {"to": "a.wav", "antenna": 0}], **beam(adapt="gsc")),
        {"streams.s.sample_rate_hz": 1e4, "streams.s.offset_hz": 2e4, "streams.s.beam": "b"},
        {"streams.s.offset_hz": None, "streams.s.center_hz": "1000.021M"},
        {"streams.s.demodulate": "nfm", "streams.s.bandwidth_hz": 9e3, "streams.s.squelch": False},
        {"streams.s.dtype": "rf32_le", "streams.s.gain_db": 6, "streams.s.deemphasis_s": 1e-4},
        {"streams.1.antenna": 1, "streams.1.enabled": False, "streams.s.name": "s"},
    ),
    "survey": (
        scene(EIGHT, NARROW, survey={}),
        {"survey.hold_s": 5},
        {"survey.resolution_hz": 400},
    ),
    "events": (
        scene(EIGHT, NARROW, scan={"centers_hz": [1e9]}),
        {"events": {}},
        {"scan.lockout_hz": [1.00002e9]},
        {"scan.dwell_s": 1, "scan.stay_s": 1, "scan.longest_stay_s": 9},
        {"scan.centers_hz": None, "scan.range_hz": [0.9999e9, 1.0001e9]},
        {"events": None, "scan": None},
    ),
    "dish": (
        DISH.changed({"beams": None}),
        {"beams": [{"name": "b", "az_deg": 0, "taper_power": 1}]},
        {"array.reflector": DISH.tables["array"]["reflector"]},
    ),
    "radar": (
        RADAR,
        radar(detector="go", false_alarm_rate=1e-7, reference_cells=24, min_range_m=1e4),
        radar(weighting="hamming", doppler_weighting="hamming", blanker=False),
        radar(pulses=8, looks=2, first_pulse_s=1e-3),
        radar(waveform="chirp", pulse_s=64.1e-6, bandwidth_hz=400.6e3, chips=None),
        radar(interval_s=1e-3 + 1e-12),
        {"tracks.acceleration_m_s2": 10},
        {"beams.search.name": "renamed", "radar.beam": "renamed"},
        radar(first_pulse_s=0, reference_channel=0, reference_in_array=True),
    ),
}


def live_keys(model, within=()):
    for name, field in model.model_fields.items():
        tables = [field.annotation, *typing.get_args(field.annotation)]
        inner = next((t for t in tables if isinstance(t, type) and issubclass(t, BaseModel)), None)
        if inner and not within:
            yield from live_keys(inner, (name,))
            continue
        tried = {name: 1}
        (key,) = keys_in(PipelineSettings, {within[0]: tried} if within else tried).values()
        takes_only_text = "RESOURCE" in str(key.policy) and name != "weights"
        if key.is_open and not (key.policy & (EFFECT | RESTART) or takes_only_text):
            yield ".".join((*within, name))


def keys_of(changes):
    for dotted, value in changes.items():
        table, *rest = dotted.split(".")
        entries = value if isinstance(value, list) else [value or {}]
        inner = (
            [key for entry in entries for key in entry] if not rest and table != "v" else rest[-1:]
        )
        yield from [f"{table}.{key}" for key in inner] or [table]


def test_the_steps_hold_every_live_key():
    changed = {key for _, *steps in STEPS.values() for step in steps for key in keys_of(step)}
    live = set(live_keys(PipelineSettings)) - {"source"}  # each driver's tests change its own
    assert len(live) > 70
    assert live - changed == set()


@pytest.mark.parametrize("name", STEPS)
def test_tracks_keep_their_ids_through_every_change(name):
    file, *steps = STEPS[name]
    plan = plan_pipeline(file.changed({"source.paced": False}))
    engine, blocks = Engine(plan.setup), plan.driver.blocks()

    def tracks_after(count):
        frames = [r.frame for b in itertools.islice(blocks, count) for r in engine.push(b)]
        latest = {frame["band"]: frame["tracks"] for frame in frames}
        return {track["id"]: track for tracks in latest.values() for track in tracks}

    first = tracks_after(16)
    assert first
    for step in steps:
        file = requested_file(file, {"command": "set", "values": step})
        engine.commit(engine.prepare(plan_pipeline(file).setup))
        tracks = tracks_after(12)
        assert first.keys() <= tracks.keys(), step
        if name != "radar":  # whose last steps let in a blanked echo, and lose the pulses' timing
            assert tracks.keys() == first.keys(), step
            assert not any(track["coasting"] for track in tracks.values()), step
        for number, track in first.items():
            assert tracks[number]["az_deg"] == pytest.approx(track["az_deg"], abs=2), step

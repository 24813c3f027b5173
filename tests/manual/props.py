"""The files that the manual's commands take for granted, each made by `make(path)`."""

import json
import shutil
from functools import partial

import numpy as np

import rtbf
from rtbf.config.presets import presets
from tests.doa.scenes import waves
from tests.emulators import kraken
from tests.fix import test_drives as drives
from tests.running import LINE, simulated
from tests.runtime.service import pipeline_file
from tests.signals import noise

EMITTER = {"az_deg": 10, "snr_db": 20}
ROOF = {
    "source": {"driver": "sim", "sample_rate_hz": 3e5, "center_hz": 2.4e9, "emitters": [EMITTER]},
    "array": LINE,
    "frames": {"samples": 8192},
}
# Each is about 1 km from an emitter at 0°, 0°, and faces it.
STATIONS = {"north": (0.01, 0, 180), "east": (0, 0.01, 270), "south": (-0.01, 0, 0)}


def station(name):
    lat_deg, lon_deg, heading_deg = STATIONS.get(name, STATIONS["north"])
    return {
        "station": {"name": name, "lat_deg": lat_deg, "lon_deg": lon_deg},
        "array": LINE | {"heading_deg": heading_deg},
    }


def _heard(channels, snapshots=20_000):
    rng = np.random.default_rng(0)
    return (0.1 * noise(rng, snapshots, 1) + 0.01 * noise(rng, snapshots, channels)).astype("<c8")


def _sigmf(path, samples, rate_hz, captures):
    """With the geometry of a half-wavelength line, or of the roof's circle on five channels."""
    path.parent.mkdir(exist_ok=True)
    samples.tofile(path.with_suffix(".sigmf-data"))
    channels = samples.shape[1]
    places = drives.PLACES_WL if channels == 5 else np.outer(range(channels), [0.5, 0, 0])
    geometry = [{"point": [y, -x, 0]} for x, y, *_ in places.tolist()]
    header = {"core:datatype": "cf32_le", "core:sample_rate": rate_hz}
    header |= {"core:num_channels": channels}
    captures = [{"core:sample_start": at, "core:frequency": 3e8, **more} for at, more in captures]
    captures[0]["spatial:element_geometry"] = geometry
    path.write_text(json.dumps({"global": header, "captures": captures}))


def _capture(path):
    _sigmf(path, _heard(4), 1e6, [(0, {})])


def _drive(path):
    start = {"core:datetime": f"{drives.utc(0):%FT%TZ}"}
    _sigmf(path, drives.drive_samples(2), drives.RATE_HZ, [(0, start)])


def _turn(path):
    """A car turns once, some hundreds of metres south of a beacon that is 200 kHz up."""
    rate_hz, step, headings_deg = 450e3, 16_384, np.arange(0, 365, 5.0)
    beacon = 0.1 * np.exp(2j * np.pi * 200e3 / rate_hz * np.arange(step))[:, None]
    beacon = beacon + 0.01 * noise(np.random.default_rng(0), step, 5)
    arrivals = waves(drives.PLACES_WL, -headings_deg).T.astype("<c8")
    samples = (arrivals[:, None] * beacon.astype("<c8")).reshape(-1, 5)
    place = {"core:geolocation": {"type": "Point", "coordinates": [-1.2488, 52.498]}}
    captures = [
        (step * number, place | {"spatial:aperture_azimuth": heading_deg % 360})
        for number, heading_deg in enumerate(headings_deg)
    ]
    _sigmf(path.with_name("turn.sigmf-meta"), samples, rate_hz, captures)
    source = {"driver": "replay", "path": "turn.sigmf-meta"}
    pipeline_file(path, {"source": source, "array": drives.CIRCLE, "frames": {"samples": 4096}})


def _log(path, frames):
    path.write_text("".join(f"{json.dumps(frame)}\n" for frame in frames))


def _track_log(path):
    _log(path, simulated([{"az_deg": 0}], 0.2, **station(path.stem)))


def _drive_log(path):
    names = ("north", "east")
    frames = [each for name in names for each in simulated([{"az_deg": 0}], 0.2, **station(name))]
    for number, frame in enumerate(frames):
        frame["t"], frame["station"]["name"] = 0.2 * number, "car"
    _log(path, frames)


def _event_log(path):
    samples = (
        _heard(4, 100_000) / 10 * np.exp(1j * np.random.default_rng(0).random((100_000, 4)) * 7)
    )
    samples[50_000:60_000] += 0.1 * np.exp(1j * np.arange(10_000))[:, None]
    processor = rtbf.Processor({"array": LINE, "events": {}}, 1e5, 1e9)
    _log(path, processor.push(samples.astype("<c8")).events + processor.flush().events)


def _half_of_the_bands(path):
    band = {"name": path.stem, "bandwidth_hz": 5e4, "offset_hz": 1e5}
    pipeline_file(path, ROOF | {"source": {"driver": "zmq", "endpoint": ""}, "bands": [band]})


def _scope(path):
    wave = np.cos(2 * np.pi * 0.144 * np.arange(4000)[:, None] + [0, 1])
    np.savetxt(path, wave, "%.4f", ",", header="CH1,CH2", comments="")


def _named_channels(path):
    rx0, rx1 = _heard(2).T
    np.savez(path, rx0=rx0, rx1=rx1, sample_rate=5e6, center_freq=886.6e6)


MAKERS = {
    **{f"{name}.toml": partial(shutil.copy, path) for name, path in presets().items()},
    **dict.fromkeys(("roof.toml", "radio.toml"), lambda path: pipeline_file(path, ROOF)),
    **dict.fromkeys(("low.toml", "high.toml"), _half_of_the_bands),
    **{f"{name}.jsonl": _track_log for name in (*STATIONS, "tracks")},
    **dict.fromkeys(("ch0.cfile", "ch1.cfile"), lambda path: _heard(1).tofile(path)),
    "capture.sigmf-meta": _capture,
    "captures/*.sigmf-meta": lambda path: _capture(path.with_stem("one")),
    "car.toml": _turn,
    "drive.sigmf-meta": _drive,
    "drive.gpx": lambda path: path.write_text(drives.as_gpx(range(4)), "utf-8"),
    "drive.jsonl": _drive_log,
    "events.jsonl": _event_log,
    "rec_*.iqf": lambda path: kraken.Receiver().record(path.parent, 2),
    "roof.npz": _named_channels,
    "scope.csv": _scope,
}

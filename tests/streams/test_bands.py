"""A beam with a narrow stream adapts on what that carries."""

import json

import numpy as np
import pytest

import rtbf
from tests.running import LINE, replayed
from tests.signals import line_wave, noise
from tests.streams.air import tone

COUNT = 200_000
BEAM = {"name": "b", "az_deg": 10, "adapt": "gsc"}


@pytest.fixture(scope="module")
def crowd():
    """Four antennas, a tone at +200 kHz under one jammer, and four more jammers elsewhere."""
    rng = np.random.default_rng(0)
    samples = noise(rng, COUNT, 4) + np.outer(3 * tone(203e3, 1e6, COUNT), line_wave(10))
    for az_deg, offset_hz in ((-30, 200e3), (-60, -400e3), (35, -200e3), (60, 50e3), (-10, 350e3)):
        spectrum = noise(rng, COUNT) * (abs(np.fft.fftfreq(COUNT, 1e-6) - offset_hz) < 20e3)
        samples += np.outer(500 * np.fft.ifft(spectrum, norm="ortho"), line_wave(az_deg))
    return (1e-3 * samples).astype(np.complex64)


def streamed(folder, samples, *streams, beam=BEAM, **tables):
    streams = [{"to": str(folder / f"{n}.cf32"), **keys} for n, keys in enumerate(streams)]
    tables = {"beams": [beam], "streams": streams, "frames": {"samples": 20_000}, **tables}
    frames = replayed(folder, samples, output={"overwrite": True}, **tables)
    return frames, np.fromfile(folder / "0.cf32", np.complex64)


def sinr_db(out, rate_hz):
    at_rest = (out * tone(-3e3, rate_hz, len(out)))[len(out) // 2 : -100]
    return 10 * np.log10(abs(at_rest.mean()) ** 2 / at_rest.var())


@pytest.mark.parametrize("tuning", [{"offset_hz": 200e3}, {"center_hz": 1000.2e6}])
def test_signals_outside_a_stream_use_up_no_nulls(tmp_path, crowd, tuning):
    narrow = {"sample_rate_hz": 25e3, **tuning}
    _, out = streamed(tmp_path, crowd, narrow)
    assert len(out) == COUNT // 40
    # Nine times the noise, on four antennas, in a fortieth of the spectrum: 31.6 dB.
    assert sinr_db(out, 25e3) > 28.6
    _, beside_a_wide_one = streamed(tmp_path, crowd, narrow, {})
    assert sinr_db(beside_a_wide_one, 25e3) < 15


def test_the_whole_input_keeps_its_frames_and_the_beams_band_covers_it_once(tmp_path, crowd):
    frames, _ = streamed(tmp_path, crowd, {"offset_hz": 200e3, "demodulate": "nfm"})
    whole, own = ([f for f in frames if f["band"] == name] for name in ("all", "stream/b"))
    assert whole == [f | {"tracks": w["tracks"]} for f, w in zip(
        replayed(tmp_path, crowd, frames={"samples": 20_000}), whole, strict=True
    )]  # fmt: skip
    assert [f["sample"] for f in own] == [0, *np.cumsum([f["samples"] for f in own])[:-1]]
    assert sum(f["samples"] for f in own) == COUNT
    assert {(f["center_hz"], f["bandwidth_hz"], f["beams"][0]["name"]) for f in own} == {
        (1000.2e6, 20e3, "b")
    }


@pytest.mark.parametrize(
    ("stream", "beam", "tables", "bands"),
    [
        ({"sample_rate_hz": 600e3}, BEAM, {}, {"all"}),
        ({"sample_rate_hz": 25e3}, BEAM | {"adapt": "none"}, {}, {"all"}),
        ({"sample_rate_hz": 25e3}, BEAM | {"follow": 1}, {}, {"all"}),
        ({"sample_rate_hz": 25e3}, BEAM, {"bands": [{"name": "n", "bandwidth_hz": 1e5}]}, {"n"}),
        ({"sample_rate_hz": 100, "offset_hz": -499_990}, BEAM, {}, {"all", "stream/b"}),
    ],
)
def test_which_beams_get_a_band(tmp_path, crowd, stream, beam, tables, bands):
    frames, out = streamed(tmp_path, crowd[:50_000], stream, beam=beam, **tables)
    assert {frame["band"] for frame in frames} == bands
    assert len(out) == stream["sample_rate_hz"] / 20


def test_a_stream_in_a_typed_band_counts_its_offset_from_that_bands_centre(tmp_path, crowd):
    band = {"name": "n", "offset_hz": 190e3, "bandwidth_hz": 60e3}
    _, out = streamed(tmp_path, crowd, {"offset_hz": 10e3, "sample_rate_hz": 25e3}, bands=[band])
    assert sinr_db(out, 25e3) > 28.6


def test_a_stream_keeps_its_frequency_and_its_time_through_a_scan(tmp_path):
    emitter = {"az_deg": 10, "snr_db": 20, "signal": "tone", "offset_hz": 1e6 + 23e3}
    source = {"driver": "sim", "paced": False, "sample_rate_hz": 4e6, "emitters": [emitter]}
    stream = {"center_hz": 2401.02e6, "sample_rate_hz": 25e3, "to": str(tmp_path / "a.cf32")}
    scan = {"centers_hz": [2390e6, 2400e6], "dwell_s": 0.1}
    tables = {"source": source | {"center_hz": 2400e6}, "array": LINE, "beams": [BEAM]}
    assert list(rtbf.Pipeline(tables | {"scan": scan, "streams": [stream]}).frames(0.4))
    out = np.fromfile(tmp_path / "a.cf32", np.complex64)
    assert len(out) == pytest.approx(10_000, abs=5)
    assert np.mean(abs(out) > 0.02) == pytest.approx(0.5, abs=0.15)
    assert abs(np.fft.fft(out)).argmax() * 25e3 / len(out) == pytest.approx(3e3, abs=10)


def test_samples_that_a_recording_lost_are_silence_in_a_narrow_stream(tmp_path, crowd):
    np.concatenate([crowd[:70_001], crowd[110_000:]]).tofile(tmp_path / "a.sigmf-data")
    facts = {"datatype": "cf32_le", "sample_rate": 1e6, "num_channels": 4, "version": "1.2.0"}
    captures = [
        {"core:sample_start": start, "core:global_index": index, "core:frequency": 1e9}
        for start, index in ((0, 0), (70_001, 110_000))
    ]
    meta = {"global": {f"core:{key}": facts[key] for key in facts}, "captures": captures}
    (tmp_path / "a.sigmf-meta").write_text(json.dumps(meta))
    source = {"driver": "replay", "path": str(tmp_path / "a.sigmf-meta")}
    _, out = streamed(tmp_path, crowd, {"offset_hz": 200e3, "sample_rate_hz": 25e3}, source=source)
    assert len(out) == COUNT // 40
    assert not out[1800:2700].any()
    at_rest = out * tone(-3e3, 25e3, len(out))
    assert at_rest[3000:4900].mean() == pytest.approx(at_rest[200:1700].mean(), rel=0.03)


def test_a_processor_opens_no_stream(tmp_path, crowd):
    tables = {"array": LINE, "beams": [BEAM], "streams": [{"to": str(tmp_path / "a.wav")}]}
    assert rtbf.Processor(tables, sample_rate_hz=1e6, center_hz=1e9).push(crowd).frames
    assert not list(tmp_path.iterdir())

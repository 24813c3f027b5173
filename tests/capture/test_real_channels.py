"""Real-valued channels, made from delays in seconds, play as analytic signals."""

import numpy as np
import pytest
import scipy.io.wavfile

import rtbf
from rtbf.capture.opening import open_capture
from rtbf.errors import InputError
from tests.capture.scenes import blocks_of, played, wav_bytes, write_sigmf
from tests.running import command

RATE_HZ, SPACING_M = 400e6, 1.0
ARRAY = {"layout": "line", "elements": 4, "spacing_m": SPACING_M}


def scope(frequency_hz=144e6, az_deg=20, count=20_000, amplitude=0.3):
    """Four channels, each with noise and an offset. The right-hand antenna hears first."""
    leads_s = SPACING_M * np.arange(4) * np.sin(np.radians(az_deg)) / 299_792_458
    times_s = np.arange(count)[:, None] / RATE_HZ + leads_s
    noise = np.random.default_rng(1).normal(0, 0.01, (count, 4))
    return amplitude * np.cos(2 * np.pi * frequency_hz * times_s) + noise + [0.1, 0.2, -0.1, 0.1]


def table(path, samples, *headings):
    rows = np.c_[np.arange(len(samples)) / RATE_HZ - 1e-5, samples]
    np.savetxt(path, rows, "%.9e", ",", header="\n".join(headings), comments="")
    return path


def saved(folder, form, samples):
    counts = np.round(samples * 32768).astype("<i2")
    path = folder / f"x.{form.split()[0]}"
    match form:
        case "wav":
            scipy.io.wavfile.write(path, int(RATE_HZ), counts)
        case "wav 24":
            wide = (counts.astype("<i4") << 8).view("u1").reshape(-1, 4)[:, :3]
            path.write_bytes(wav_bytes(wide.tobytes(), 24, tracks=4))
        case "csv":
            table(path, samples, "TIME,CH1,CH2,CH3,CH4")
        case "csv units":
            table(path, samples, "x-axis,1,2,3,4", "second,Volt,Volt,Volt,Volt")
        case "csv bare":
            table(path, samples)
        case "sigmf":
            path = write_sigmf(folder / "x", (counts.view("<u2") ^ 0x8000).tobytes(), "ru16_le", 4)
        case "raw":
            samples.astype(">f4").tofile(path)
            return {"path": str(path), "dtype": "rf32_be"}
        case "npy":
            np.save(path, samples.T)
            return {"path": str(path), "real": True}
    return {"path": str(path)}


def frames_of(keys, center_hz, **tables):
    source = {"driver": "replay", "sample_rate_hz": RATE_HZ, "center_hz": center_hz, **keys}
    tables = {"source": source, "array": ARRAY, "frames": {"samples": 2500}} | tables
    return list(rtbf.Pipeline(tables))


@pytest.mark.parametrize(
    "form", ["wav", "wav 24", "csv", "csv units", "csv bare", "sigmf", "raw", "npy"]
)
def test_every_form_gives_the_bearing_and_the_level(tmp_path, form):
    frames = frames_of(saved(tmp_path, form, scope()), 144e6, beams=[{"name": "b", "az_deg": 20}])
    assert [frame["t"] for frame in frames] == pytest.approx(np.arange(4) * 5000 / RATE_HZ)
    assert [[round(d["az_deg"], 1) for d in f["detections"]] for f in frames] == [[20]] * 4
    assert frames[1]["beams"][0]["power_db"] == pytest.approx(20 * np.log10(0.3), abs=0.1)


@pytest.mark.parametrize("frequency_hz", [30e6, 100e6])  # the second is a quarter of the rate
def test_a_band_finds_a_signal_at_its_own_frequency(tmp_path, frequency_hz):
    keys = saved(tmp_path, "npy", scope(frequency_hz, -35, 100_000))
    band = {"name": "a", "center_hz": frequency_hz, "bandwidth_hz": 5e6}
    frames = frames_of(keys, 144e6, bands=[band], frames={"samples": 16384})
    assert frames[1]["detections"][0]["az_deg"] == pytest.approx(-35, abs=0.2)


def test_noise_and_offsets_give_no_detection(tmp_path):
    frames = frames_of(saved(tmp_path, "npy", scope(count=400_000, amplitude=0)), 144e6)
    assert len(frames) == 80
    assert sum(bool(frame["detections"]) for frame in frames) <= 1


def test_a_sine_becomes_one_turning_phasor_however_the_file_is_cut(tmp_path):
    np.save(tmp_path / "x.npy", np.cos(2 * np.pi * 0.41 * np.arange(300_001))[:, None] * [1, -1])
    samples = played(tmp_path / "x.npy", 1000, real=True)
    assert (samples == played(tmp_path / "x.npy", None, real=True)).all()
    block = blocks_of(tmp_path / "x.npy", real=True)[0]  # at 1 MS/s, from a mixer at 1 GHz
    times_s = np.arange(150_000) / block.sample_rate_hz
    phasor = np.exp(2j * np.pi * (1e9 + 410e3 - block.center_hz) * times_s)
    assert abs(samples[:, 0] - phasor)[1500:-1500].max() < 1e-3


def test_what_could_be_either_is_asked_about(tmp_path):
    quadrature = scope(299_792_458 / 2, 30)  # neighbours are 90° apart, as I and Q are
    keys = saved(tmp_path, "wav", quadrature)
    with pytest.raises(InputError, match="4 real channels, or I and Q of 2"):
        frames_of(keys, 150e6)
    found = frames_of(keys | {"real": True}, 299_792_458 / 2)[1]["detections"]
    assert found[0]["az_deg"] == pytest.approx(30, abs=0.1)
    with pytest.raises(InputError, match="--real or --iq"):
        frames_of(saved(tmp_path, "csv", scope()), 144e6, array=ARRAY | {"elements": 2})


def test_columns_are_never_paired_without_a_word(tmp_path):
    named = table(tmp_path / "named.csv", scope()[:500, :2], "Time,Channel A (V),Channel B (V)")
    assert (open_capture(named).channels, open_capture(named).datatype) == (2, "rf64_le")
    bare = table(tmp_path / "bare.csv", scope()[:500, :2])
    saved(tmp_path, "wav", scope())
    for path in (bare, tmp_path / "x.wav"):
        assert "add --real" in open_capture(path).warnings[0]
    assert f"rtbf replay {bare} --real --rate" in command("info", bare, "--real").stdout
    assert "warning" not in command("info", bare, "--iq").stdout

"""Each mode against a tone that was modulated by the textbook's formula, and the squelch."""

import numpy as np
import pytest

from rtbf.audio.demodulator import Demodulator
from tests.signals import noise
from tests.streams.air import fm, in_pieces, tone, whole

RATE_HZ, AUDIO_HZ, OFFSET_HZ = 500_000, 48_000, 60e3
WIDTHS_HZ = {"am": 10e3, "nfm": 16e3, "wfm": 200e3, "usb": 2700, "lsb": 2700, "cw": 500}


def sent(mode, pitch_hz=1000, seconds=0.5, rate_hz=RATE_HZ):
    """A transmission of unit amplitude that carries one tone."""
    note = tone(pitch_hz, rate_hz, round(seconds * rate_hz))
    return {
        "am": lambda: 1 + 0.5 * note.real,
        "nfm": lambda: fm(2e3 * note.real, rate_hz),
        "wfm": lambda: fm(50e3 * note.real, rate_hz),
        "usb": lambda: note,
        "lsb": note.conj,
        "cw": lambda: np.ones_like(note),
    }[mode]().astype(np.complex64)


def heard(mode, samples, **options):
    moved = samples * tone(OFFSET_HZ, RATE_HZ, len(samples))
    return whole(Demodulator(mode, RATE_HZ, AUDIO_HZ, OFFSET_HZ, **options), moved)


def note_in(audio, pitch_hz):
    """The complex amplitude of a cosine from 0.3 to 0.4 s, and the rms of all else there."""
    part = slice(14_400, 19_200)
    wave = tone(pitch_hz, AUDIO_HZ, len(audio))[part]
    amplitude = 2 * np.mean(audio[part] * wave.conj())
    return amplitude, np.std(audio[part] - (amplitude * wave).real)


@pytest.mark.parametrize(
    ("mode", "pitch_hz", "level"),
    [
        ("am", 1000, 0.5),
        ("nfm", 1000, 2 / 8),
        ("wfm", 1000, 0.5 / abs(1 + 2j * np.pi * 1000 * 75e-6)),
        ("wfm", 10_000, 0.5 / abs(1 + 2j * np.pi * 10_000 * 75e-6)),
        ("usb", 1000, 1),
        ("lsb", 1000, 1),
        ("cw", 700, 1),
    ],
)
def test_a_tone_comes_out_clean_at_its_pitch_and_level(mode, pitch_hz, level):
    audio = heard(mode, sent(mode, pitch_hz))
    amplitude, rest = note_in(audio, pitch_hz)
    assert len(audio) == AUDIO_HZ // 2
    assert abs(amplitude) == pytest.approx(level, rel=0.01)
    assert rest < level / 300


@pytest.mark.parametrize("pitch_hz", [20, 300, 1200, 2200, 4800])
def test_narrow_fm_is_flat_and_upright_for_data(pitch_hz):
    amplitude, _ = note_in(heard("nfm", sent("nfm", pitch_hz)), pitch_hz)
    assert abs(amplitude) == pytest.approx(2 / 8, rel=0.06)
    assert abs(np.angle(amplitude)) < 0.5


def test_de_emphasis_softens_narrow_fm_for_voice():
    amplitude, _ = note_in(heard("nfm", sent("nfm", 2000), deemphasis_s=750e-6), 2000)
    assert abs(amplitude) == pytest.approx(2 / 8 / abs(1 + 2j * np.pi * 2000 * 750e-6), rel=0.02)


@pytest.mark.parametrize(("mode", "other"), [("usb", "lsb"), ("lsb", "usb")])
def test_the_other_sideband_is_70_db_down(mode, other):
    assert abs(note_in(heard(mode, sent(other, 300), squelch=False), 300)[0]) < 10 ** (-70 / 20)


@pytest.mark.parametrize("mode", WIDTHS_HZ)
@pytest.mark.parametrize("floor", [1e-6, 0.1])
def test_the_squelch_opens_for_a_signal_from_its_start_and_never_for_noise(mode, floor):
    rate_hz = 250_000 if mode == "wfm" else 50_000
    samples = noise(np.random.default_rng(1), 6 * rate_hz) * np.sqrt(rate_hz / WIDTHS_HZ[mode])
    samples[3 * rate_hz : 4 * rate_hz] += 10 ** (12 / 20) * sent(mode, 1000, 1, rate_hz)
    samples = (floor * samples).astype(np.complex64)
    gated, plain = (
        whole(Demodulator(mode, rate_hz, 8000, squelch=squelch), samples)
        for squelch in (True, False)
    )
    assert not gated[: round(2.95 * 8000)].any()
    assert not gated[round(5.1 * 8000) :].any()
    start = round(8000 * (3.002 + {"cw": 0.05, "usb": 0.01, "lsb": 0.01, "am": 0.01}.get(mode, 0)))
    for during in (slice(start, start + 80), slice(start, 32_000)):
        assert np.std((gated - plain)[during]) < 0.1 * np.std(plain[during])


@pytest.mark.parametrize("mode", WIDTHS_HZ)
def test_a_gap_is_silent(mode):
    assert not heard(mode, np.zeros(50_000, np.complex64), squelch=False).any()


@pytest.mark.parametrize("mode", WIDTHS_HZ)
def test_any_split_gives_the_same_audio(mode):
    samples = sent(mode, seconds=0.30003) + noise(np.random.default_rng(0), 150_015).astype("c8")
    at_once = whole(Demodulator(mode, RATE_HZ, 22_050), samples)
    assert at_once.std() > 0.1
    assert in_pieces(Demodulator(mode, RATE_HZ, 22_050), samples) == pytest.approx(
        at_once, abs=1e-5
    )

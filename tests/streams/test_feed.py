"""A stream's bytes: their type, their level and their time."""

import numpy as np
import pytest

from rtbf.outputs.streams.feed import Feed
from rtbf.settings.streams import StreamSettings
from rtbf.stream.block import Block
from tests.streams.air import tone

RATE_HZ, CENTER_HZ = 100_000, 433e6


def block(samples, sample=0, rate_hz=RATE_HZ, center_hz=CENTER_HZ, **others):
    return Block(np.asarray(samples, np.complex64)[:, None], sample, rate_hz, center_hz, **others)


def fed(*blocks, **keys):
    feed = Feed(StreamSettings(to="-", **keys), blocks[0].sample_rate_hz)
    return b"".join([*(piece for each in blocks for piece in feed.push(each)), feed.flush()])


def iq(*blocks, **keys):
    return np.frombuffer(fed(*blocks, **keys), np.complex64)


def pitch_hz(samples, rate_hz):
    return np.angle(np.vdot(samples[:-1], samples[1:])) * rate_hz / (2 * np.pi)


@pytest.mark.parametrize(
    ("dtype", "expected"),
    [
        ("cu8", "c060 8080 ff00"),
        ("ci8", "40e0 0000 7f80"),
        ("ci16_le", "004000e0 00000000 ff7f0080"),
        ("cu16_be", "c0006000 80008000 ffff0000"),
        ("ci32_be", "40000000e0000000 0000000000000000 7fffffff80000000"),
        ("cf32_be", "3f000000be800000 0000000000000000 40000000c0000000"),
    ],
)
def test_each_type_is_scaled_as_sigmf_has_it_and_clips_without_wrapping(dtype, expected, caplog):
    assert fed(block([0.5 - 0.25j, 0, 2 - 2j]), dtype=dtype, gain_db=0) == bytes.fromhex(expected)
    assert ("clips" in caplog.text) == ("f" not in dtype)


def test_by_default_floats_are_the_beam_itself_and_integers_are_brought_up():
    weak = 1e-3 * tone(1e3, RATE_HZ, 5000)
    assert fed(block(weak)) == weak.tobytes()
    assert abs(np.frombuffer(fed(block(weak), dtype="ci16_le"), "<i2")).max() == 16_384


def test_audio_is_16_bits_at_48_khz_by_default():
    audio = np.frombuffer(fed(block(1e-3 * tone(1e3, RATE_HZ, RATE_HZ)), demodulate="usb"), "<i2")
    assert len(audio) == 48_000
    assert abs(np.fft.rfft(audio)).argmax() == 1000
    assert 12_000 < audio[24_000:].max() < 20_000


@pytest.mark.parametrize("missing", [1, 12_345, 250_001])
def test_a_gap_keeps_time_and_a_short_one_keeps_phase(missing):
    whole = tone(21e3, RATE_HZ, 20_000 + missing)
    parts = block(whole[:10_000]), block(whole[-10_000:], 10_000 + missing)
    out = iq(*parts, sample_rate_hz=48e3, offset_hz=20e3)
    assert len(out) == round(len(whole) * 0.48)
    assert not out[4900:-4900].any()
    assert abs(out[-4000:-1000]) == pytest.approx(1, abs=1e-3)
    if missing < RATE_HZ:
        assert out[-4000:-1000] == pytest.approx(tone(1e3, 48e3, len(out))[-4000:-1000], abs=1e-3)


def test_an_absurd_gap_is_cut_short_with_a_warning(caplog):
    assert len(iq(block([1]), block([1], 10**15))) == RATE_HZ + 2
    assert "1 s of silence for a gap" in caplog.text


def test_a_stream_keeps_its_rate_when_the_beams_changes_or_its_count_starts_again():
    parts = [block(tone(1e3, rate, rate), 0, rate) for rate in (RATE_HZ, 31_250, 31_250)]
    out = iq(*parts)
    assert len(out) == 3 * RATE_HZ
    assert pitch_hz(out[110_000:190_000], RATE_HZ) == pytest.approx(1e3, abs=0.01)


@pytest.mark.parametrize(("keys", "after_hz"), [({"center_hz": CENTER_HZ}, 7e3), ({}, 2e3)])
def test_a_stream_with_a_frequency_stays_there_when_the_radio_moves(keys, after_hz):
    sent = tone(2e3, RATE_HZ, 9000)
    out = iq(block(sent), block(sent, 9000, center_hz=CENTER_HZ + 5e3), **keys)
    assert pitch_hz(out[1000:8000], RATE_HZ) == pytest.approx(2e3, abs=0.1)
    assert pitch_hz(out[10_000:17_000], RATE_HZ) == pytest.approx(after_hz, abs=0.1)


def test_an_offset_counts_from_the_centre_that_the_user_named():
    out = iq(block(tone(2e3, RATE_HZ, 9000), lo_offset_hz=10e3), offset_hz=11e3)
    assert pitch_hz(out[1000:8000], RATE_HZ) == pytest.approx(1e3, abs=0.1)


def test_a_stream_that_is_tuned_outside_its_beam_is_silent_and_says_so(caplog):
    assert not iq(block(np.ones(RATE_HZ)), center_hz=868e6).any()
    assert "tuned to 868 MHz, outside what is sampled" in caplog.text

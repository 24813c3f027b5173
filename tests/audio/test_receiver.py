"""The whole receiver keeps time and level while it is retuned."""

import pytest

from rtbf.audio.receiver import Receiver
from tests.streams.air import fm, tone


@pytest.mark.parametrize("mode", [None, "am", "nfm", "usb"])
def test_the_output_lasts_as_long_as_the_input_through_retunes_and_pauses(mode):
    receiver, parts = Receiver(22_050, mode), []
    for step in range(50):
        in_hz = (100e3, 31_250)[step % 2]
        parts += [receiver.push(tone(1e3, in_hz, 333), in_hz, step), receiver.pause(0.0101)]
    seconds = 25 * 333 * (1 / 100e3 + 1 / 31_250) + 50 * 0.0101
    assert sum(map(len, [*parts, receiver.flush()])) == round(22_050 * seconds)


@pytest.mark.parametrize(("gain_db", "level"), [(0, 1e-3), (40, 0.1), ("auto", 0.5)])
def test_the_gain_is_the_one_asked_for(gain_db, level):
    out = Receiver(50e3, gain_db=gain_db).push(1e-3 * tone(21e3, 1e5, 20_000), 1e5, 20e3)
    assert abs(out[1000:]) == pytest.approx(level, rel=0.1 if gain_db == "auto" else 1e-3)


def test_fm_is_as_loud_as_its_deviation_whatever_its_strength():
    sent = 1e-4 * fm(800 * tone(1e3, 48e3, 24_000).real, 48e3)
    assert Receiver(48e3, "nfm").push(sent, 48e3)[12_000:].std() == pytest.approx(0.0707, rel=0.02)


def test_it_says_when_it_is_tuned_outside_the_signal():
    receiver = Receiver(50e3)
    assert receiver.push(tone(0, 1e5, 9999), 1e5, 10e3).any()
    assert not receiver.is_deaf
    assert not receiver.push(tone(0, 1e5, 9999), 1e5, 1e6)[1000:].any()
    assert receiver.is_deaf

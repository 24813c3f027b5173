"""The kinds of audio, and the part of the spectrum that each one listens to."""

from typing import Literal, NamedTuple

from rtbf.audio.thresholds import FLAT_SHARE

Mode = Literal["am", "nfm", "wfm", "usb", "lsb", "cw"]

AUDIO_RATE_HZ = 48_000.0
BANDWIDTHS_HZ: dict[Mode, float] = {
    "am": 10e3,
    "nfm": 16e3,
    "wfm": 200e3,
    "usb": 2700.0,
    "lsb": 2700.0,
    "cw": 500.0,
}
CW_PITCH_HZ = 700.0


class Channel(NamedTuple):
    """Where a mode listens. `zero_hz`, from the tuned frequency, becomes 0 Hz of its audio.

    Nothing passes beyond `edges_hz`, which count from there.
    """

    zero_hz: float
    edges_hz: tuple[float, float]


def channel_of(mode: Mode, bandwidth_hz: float | None) -> Channel:
    """Return a mode's channel, which is flat over `bandwidth_hz` or its usual width."""
    width_hz = (bandwidth_hz or BANDWIDTHS_HZ[mode]) / FLAT_SHARE
    if mode == "usb":
        return Channel(0.0, (0.0, width_hz))
    if mode == "lsb":
        return Channel(0.0, (-width_hz, 0.0))
    if mode == "cw":
        pitch_hz = max(CW_PITCH_HZ, width_hz / 2)
        return Channel(-pitch_hz, (pitch_hz - width_hz / 2, pitch_hz + width_hz / 2))
    return Channel(0.0, (-width_hz / 2, width_hz / 2))

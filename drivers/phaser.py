"""The `phaser` driver: the CN0566's two analog subarrays, sampled by a two-channel Pluto."""

from dataclasses import replace
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from rtbf.array import geometry
from rtbf.array.manifold import manifold
from rtbf.array.settings import Antennas
from rtbf.errors import InputError
from rtbf.ndarrays import FloatArray, Samples
from rtbf.sources.driver import Abilities, StreamInfo
from rtbf.stream.block import Block

from .iio_access import Uri, load, numeric, talking
from .iio_ad9361 import USUAL_RATE_HZ, Ad9361Radio, check_baseband, check_range
from .iio_driver import IioDriver
from .iio_radio import Radio, RadioSettings, Tuning, warn_if_moved

_ELEMENTS = 8
_SPACING_M = 0.014
_GROUPS = [[4, 5, 6, 7], [0, 1, 2, 3]]
_RANGE_HZ = (9.5e9, 11e9)  # the antennas' 10 to 10.5 GHz, and room for the kit's own source
_INTERMEDIATE_HZ = 2_200_000_000
_MULTIPLIER = 4  # the synthesiser is locked to a quarter of the mixers' LO
_PHASE_STEP_DEG = 2.8125
_TOP_GAIN = 127
_TIMEOUT_MS = 2000

_EACH = Field(min_length=_ELEMENTS, max_length=_ELEMENTS)


class PhaserSettings(RadioSettings):
    """The [source] table of the `phaser` driver. `uri` is the Raspberry Pi's."""

    pluto_uri: Uri = ""
    phase_trim_deg: Annotated[list[Annotated[float, Field(ge=-360, le=360)]], _EACH] = [0.0] * 8
    gain_trim: Annotated[list[Annotated[float, Field(gt=0, le=10)]], _EACH] = [1.0] * 8

    @model_validator(mode="after")
    def _suits_the_board(self) -> Self:
        check_range("center_hz", self.center_hz, _RANGE_HZ)
        check_baseband(self)
        if self.select not in (None, [0, 1]):
            raise ValueError("has select, but the Phaser's two channels are fixed. Remove it")
        return self


class PhaserRadio(Ad9361Radio):
    """The Pluto, and the board in front of it."""

    def __init__(
        self, settings: PhaserSettings, antennas: Antennas, positions_m: FloatArray
    ) -> None:
        with talking(settings.pluto_uri, "reach"):
            super().__init__(settings.pluto_uri)
        self._antennas, self._positions_m = antennas, positions_m
        self._front = _receive_only_board(numeric(settings.uri))
        self._front.ctx.set_timeout(_TIMEOUT_MS)
        self._front.configure(device_mode="rx")
        self._codes: dict[int, tuple[int, float]] = {}

    def _tune(self, settings: Any, channels: int) -> Tuning:
        intermediate = {"center_hz": _INTERMEDIATE_HZ, "lo_offset_hz": 0}
        with talking(settings.pluto_uri, "set up"):
            pluto = super()._tune(settings.model_copy(update=intermediate), channels)
        quarter_hz = (settings.lo_hz + _INTERMEDIATE_HZ) // _MULTIPLIER
        self._set("mixer_hz", quarter_hz, lambda hz: setattr(self._front, "frequency", hz))
        tuning = pluto._replace(center_hz=_MULTIPLIER * self._front.frequency - pluto.center_hz)
        warn_if_moved("center_hz", settings.lo_hz, tuning.center_hz)
        self.point(self._antennas, settings, tuning.center_hz)
        return tuning

    def _readings(self) -> list[Any]:
        return [*super()._readings(), self._front.frequency]

    def point(self, antennas: Antennas, settings: PhaserSettings, center_hz: float) -> None:
        """Make the two channels `antennas.combiner(elements) @ x`, but for a common factor."""
        elements = manifold(self._positions_m / geometry.wavelength_m(center_hz))
        weights = antennas.combiner(elements).sum(axis=0) * settings.gain_trim
        gains = np.rint(_TOP_GAIN * abs(weights) / abs(weights).max())
        steps = np.rint((np.angle(weights, deg=True) + settings.phase_trim_deg) / _PHASE_STEP_DEG)
        phases_deg = steps * _PHASE_STEP_DEG % 360
        codes = {n + 1: (int(gains[n]), float(phases_deg[n])) for n in range(_ELEMENTS)}
        self._antennas = antennas
        if codes == self._codes:
            return
        self.writes += 1
        for number, element in self._front.elements.items():
            gain, phase_deg = codes[number]
            if number not in self._codes or gain != self._codes[number][0]:
                element.rx_gain, element.rx_attenuator = gain, gain == 0
            element.rx_phase = phase_deg
        self._front.latch_rx_settings()
        self._codes = codes


class PhaserDriver(IioDriver):
    """Sends the two subarrays, upright in frequency and phase. It never transmits."""

    Settings = PhaserSettings
    settings: PhaserSettings

    def __init__(self, settings: PhaserSettings, antennas: Antennas) -> None:
        super().__init__(settings, antennas)
        self._positions_m = antennas.array.place_m(settings.center_hz)
        _check_antennas(antennas, self._positions_m)
        settings.gains_db(len(_GROUPS))

    @property
    def abilities(self) -> Abilities:
        """Both mixers share one LO, and so do the Pluto's receivers."""
        pluto = super().abilities
        keys = (*pluto.live_keys, "phase_trim_deg", "gain_trim")
        return replace(
            pluto, live_keys=keys, center_range_hz=_RANGE_HZ, keeps_phase=True, steers=True
        )

    def describe(self) -> StreamInfo:
        """Say what the stream will be. The centre is the user's, wherever the LO is."""
        settings = self.settings
        rate_hz = settings.sample_rate_hz or USUAL_RATE_HZ
        return StreamInfo(
            f"the Phaser at {settings.uri}",
            2,
            rate_hz,
            settings.center_hz,
            None,
            settings.lo_offset_hz,
        )

    def steer(self, az_deg: float, el_deg: float) -> int:
        """Point both subarrays. No sample from before the turn is sent after it."""
        if not (abs(az_deg) <= 360 and abs(el_deg) <= 90):
            raise InputError(f"Cannot steer to azimuth {az_deg}, elevation {el_deg}.")
        antennas, session, sample = self.antennas.steered(az_deg, el_deg), self._session, 0
        if session is not None:
            assert isinstance(session.radio, PhaserRadio)
            with session.altering(self.settings.uri):
                session.radio.point(antennas, self.settings, session.tuning.center_hz)
                sample = session.restart()
        self.antennas = antennas
        return sample

    def _connect(self) -> Radio:
        return PhaserRadio(self.settings, self.antennas, self._positions_m)

    def _finished(self, block: Block) -> Block:
        parts = self.antennas.subarrays
        assert parts is not None
        steering_deg = (parts.az_deg, parts.el_deg)
        return replace(block, samples=_unmirrored(block.samples), steering_deg=steering_deg)


class _PinsWithoutTransmitter:
    """The board's control pins, with the one that feeds the LO to the transmitter held low."""

    def __init__(self, pins: Any) -> None:
        vars(self)["_pins"] = pins
        self.gpio_vctrl_2 = 0

    def __getattr__(self, name: str) -> Any:
        return getattr(self._pins, name)

    def __setattr__(self, name: str, value: int) -> None:
        setattr(self._pins, name, 0 if name == "gpio_vctrl_2" else value)


def _receive_only_board(uri: str) -> Any:
    """Return pyadi-iio's CN0566, whose constructor would otherwise turn the transmit path on."""

    def set_member(board: Any, name: str, value: Any) -> None:
        is_pins = name == "_gpios"
        object.__setattr__(board, name, _PinsWithoutTransmitter(value) if is_pins else value)

    return type("ReceiveOnly", (load("adi").CN0566,), {"__setattr__": set_member})(uri=uri)


def _unmirrored(samples: Samples) -> Samples:
    """Undo a mixer whose LO is above the signal. Swapping I and Q gives j times the conjugate."""
    pairs = samples.view(np.uint32)
    return (pairs << 16 | pairs >> 16).view(np.int16)


def _check_antennas(antennas: Antennas, positions_m: FloatArray) -> None:
    board_m = geometry.line(_ELEMENTS, _SPACING_M)
    # The board may stand any way up, so only the distances between its elements must match.
    if len(positions_m) != _ELEMENTS or not np.allclose(
        _distances(positions_m), _distances(board_m), rtol=0.02
    ):
        raise InputError(
            "[array] does not describe the Phaser. "
            f'Write layout = "line", elements = {_ELEMENTS} and spacing_m = {_SPACING_M}.'
        )
    parts = antennas.subarrays
    if parts is None or not parts.analog or [sorted(group) for group in parts.groups] != _GROUPS:
        raise InputError(
            "[subarrays] does not describe the Phaser, whose channel 0 is its last four elements. "
            f"Write groups = {_GROUPS} and analog = true."
        )


def _distances(positions_m: FloatArray) -> FloatArray:
    return np.linalg.norm(positions_m[:, np.newaxis] - positions_m, axis=-1)

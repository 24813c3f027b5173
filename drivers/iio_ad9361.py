"""Boards with one or two AD9361 chips: Pluto, FMComms2, FMComms3 and FMComms5."""

import logging
import statistics
import time
from typing import Any

from rtbf.config.units import format_hertz
from rtbf.errors import InputError, RunError

from .iio_access import load, numeric
from .iio_radio import Radio, RadioSettings, Tuning, warn_if_moved

log = logging.getLogger(__name__)

USUAL_RATE_HZ = 2.5e6  # two channels of it fit through USB 2.0
LO_RANGE_HZ = (70e6, 6e9)

_USUAL_GAIN_DB = 40.0
_RATE_RANGE_HZ = (521e3, 61.44e6)
_BANDWIDTH_RANGE_HZ = (200e3, 56e6)
_GAIN_RANGE_DB = (-10, 73)
_SYNC_STEPS = 6
_DELAY_REGISTERS = (0x6, 0x7)  # the timing of a chip's data port


def check_range(key: str, value_hz: float | None, limits_hz: tuple[float, float]) -> None:
    """Raise ValueError, for a validator, if a frequency is out of range."""
    if value_hz is not None and not limits_hz[0] <= value_hz <= limits_hz[1]:
        low, high = map(format_hertz, limits_hz)
        raise ValueError(f"{key} is {format_hertz(value_hz)}. This radio takes {low} to {high}")


def check_baseband(settings: RadioSettings) -> None:
    """Raise ValueError, for a validator, if no AD9361 can sample like this."""
    check_range("sample_rate_hz", settings.sample_rate_hz, _RATE_RANGE_HZ)
    check_range("bandwidth_hz", settings.bandwidth_hz, _BANDWIDTH_RANGE_HZ)
    gain_db, (low, high) = settings.gain_db, _GAIN_RANGE_DB
    for each in gain_db if isinstance(gain_db, tuple) else [gain_db or 0]:
        if not low <= each <= high:
            raise ValueError(f"gain_db is {each:g}. This radio takes {low} to {high}")
    edge_hz = (settings.sample_rate_hz or USUAL_RATE_HZ) / 2
    if abs(settings.lo_offset_hz) >= edge_hz:
        raise ValueError(
            "lo_offset_hz puts center_hz outside the sampled band. "
            f"Keep it within ±{format_hertz(edge_hz)}"
        )


class Ad9361Radio(Radio):
    """The receivers of whichever board answers at `uri`. Its transmitters are left alone."""

    def __init__(self, uri: str) -> None:
        adi, address = load("adi"), numeric(uri)
        context = load("iio").Context(address)
        names = [device.name for device in context.devices if device.name]
        if "ad9361-phy" not in names or not {"cf-ad9361-lpc", "cf-ad9361-A"} & set(names):
            raise InputError(
                f"There is no AD9361 at {uri}, which has {', '.join(names) or 'no devices'}. "
                "Check the address, or name the radio's pyadi-iio class with [source] adi_class."
            )
        two_chips = "cf-ad9361-A" in names
        if two_chips:
            del context  # this class insists on making its own, and USB allows only one
            self._board = adi.FMComms5(address)
        else:
            self._board = adi.ad9361(context)
        context = self._board.ctx
        device = context.find_device("cf-ad9361-A" if two_chips else "cf-ad9361-lpc")
        super().__init__(uri, context, device, two_chips)
        self._chips = [context.find_device("ad9361-phy")]
        if two_chips:
            self._chips.append(context.find_device("ad9361-phy-B"))
        elif device.find_channel("voltage2") is None:
            self.more_channels = (
                "To enable the second receiver of a Pluto (revision C or later), log in to it and "
                "run: fw_setenv attr_name compatible; fw_setenv attr_val ad9361; "
                "fw_setenv compatible ad9361; fw_setenv mode 2r2t; reboot"
            )
        self._warn_of_tones()

    def _tune(self, settings: RadioSettings, channels: int) -> Tuning:
        self._channels = channels
        rate_hz = round(settings.sample_rate_hz or USUAL_RATE_HZ)
        bandwidth_hz = round(settings.bandwidth_hz or min(rate_hz, _BANDWIDTH_RANGE_HZ[1]))
        gains_db = settings.gains_db(channels) or (_USUAL_GAIN_DB,) * channels
        inputs = [chip.find_channel(f"voltage{n}") for chip in self._chips for n in (0, 1)]
        inputs, firsts = inputs[:channels], inputs[::2]
        oscillators = [chip.find_channel("altvoltage0", True) for chip in self._chips]

        # The LO comes first: it is the likeliest to be refused, and it chooses the gain table.
        if self._set_each("center_hz", settings.lo_hz, oscillators, "frequency"):
            self._held.pop("gain_db", None)
        self._set("sample_rate_hz", rate_hz, self._write_rate)
        self._set_each("bandwidth_hz", bandwidth_hz, firsts, "rf_bandwidth")
        limits = inputs[0].attrs.get("hardwaregain_available")
        self._set("gain_db", gains_db, lambda gains: _write_gains(inputs, gains), limits)

        actual_db = _numbers(inputs, "hardwaregain")
        for wanted, actual in zip(gains_db, actual_db, strict=True):
            warn_if_moved("gain_db", wanted, actual)
        if settings.bandwidth_hz:
            warn_if_moved("bandwidth_hz", bandwidth_hz, _numbers(firsts, "rf_bandwidth")[0])
        return Tuning(
            _agreed("sample_rate_hz", rate_hz, _numbers(firsts, "sampling_frequency")),
            _agreed("center_hz", settings.lo_hz, _numbers(oscillators, "frequency")),
            statistics.fmean(actual_db),
        )

    def _readings(self) -> list[Any]:
        first = self._chips[0]
        inputs = [chip.find_channel(f"voltage{n}") for chip in self._chips for n in (0, 1)]
        return [
            _numbers([first.find_channel("altvoltage0", True)], "frequency"),
            _numbers(inputs[:1], "sampling_frequency"),
            _numbers(inputs[: self._channels], "hardwaregain"),
        ]

    def _set_each(self, key: str, value: int, channels: list[Any], attribute: str) -> bool:
        def write(value: int) -> None:
            for channel in channels:
                channel.attrs[attribute].value = str(value)

        return self._set(key, value, write, channels[0].attrs.get(f"{attribute}_available"))

    def _write_rate(self, rate_hz: int) -> None:
        self._board.sample_rate = rate_hz  # pyadi-iio also loads the filter that the rate needs
        if self.several_chips:
            self._synchronise()

    def _synchronise(self) -> None:
        """Align the two chips' sample clocks. pyadi-iio does so only with one more C library."""
        first, second = self._chips
        for chip in self._chips:
            # Quadrature tracking would keep moving the phase between the chips.
            if tracking := chip.find_channel("voltage0").attrs.get("quadrature_tracking_en"):
                tracking.value = "0"
        steps = [(chip.debug_attrs | chip.attrs).get("multichip_sync") for chip in (second, first)]
        modes = [chip.attrs.get("ensm_mode") for chip in self._chips]
        if not all(steps + modes):
            log.warning("This FMComms5 offers no multichip sync, so its chips may sample apart.")
            return
        if all("direct_reg_access" in chip.debug_attrs for chip in self._chips):
            for register in _DELAY_REGISTERS:
                second.reg_write(register, first.reg_read(register))
        before = [mode.value for mode in modes]
        for mode in modes:
            mode.value = "alert"
        for step in range(_SYNC_STEPS):
            for attribute in steps:  # the first chip drives the sync line, so it goes last
                attribute.value = str(step)
            time.sleep(0.001)
        for mode, value in zip(modes, before, strict=True):
            # A chip that was found in `alert` was left there by a sync that broke off.
            mode.value = "fdd" if value == "alert" else value

    def _warn_of_tones(self) -> None:
        synthesiser = self.context.find_device("cf-ad9361-dds-core-lpc")
        for tone in synthesiser.channels if synthesiser else []:
            if {"raw", "scale"} <= set(tone.attrs) and all(
                _numbers([tone], name)[0] for name in ("raw", "scale")
            ):
                log.warning(
                    "The radio at %s has a transmit tone on, which rtbf did not start and leaves "
                    "alone. It may show as a track.",
                    self.uri,
                )
                return


def _write_gains(inputs: list[Any], gains_db: tuple[float, ...]) -> None:
    for channel, gain_db in zip(inputs, gains_db, strict=True):
        channel.attrs["gain_control_mode"].value = "manual"
        channel.attrs["hardwaregain"].value = f"{gain_db:g}"


def _numbers(channels: list[Any], attribute: str) -> list[float]:
    return [float(channel.attrs[attribute].value.split()[0]) for channel in channels]


def _agreed(key: str, wanted: float, of_chips: list[float]) -> float:
    if len(set(of_chips)) > 1 or of_chips[0] <= 0:
        shown = " and ".join(map(format_hertz, of_chips))
        raise RunError(f"The radio reads back {key} as {shown}. Switch it off and on.")
    warn_if_moved(key, wanted, of_chips[0])
    return of_chips[0]

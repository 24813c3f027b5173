"""Other multi-channel receivers, such as the QuadMxFE, through their pyadi-iio classes."""

import inspect
import re
import statistics
from typing import Any

from rtbf.config.tables import suggestion
from rtbf.errors import InputError, RunError

from .iio_access import load, numeric
from .iio_ad9361 import Ad9361Radio
from .iio_radio import Radio, RadioSettings, Tuning, warn_if_moved

_OSCILLATOR = re.compile(r"t?rx_lo(_chip_[a-z])?")
_GAIN = re.compile(r"rx_hardwaregain_(chan\d)(_chip_[a-z])?")
_MIXERS = "rx_main_nco_frequencies"


def receiver_classes() -> dict[str, type]:
    """Return pyadi-iio's classes that reach one tunable receiver at one address."""
    receiver = load("adi.rx_tx").rx_core
    return {
        name: kind
        for name, kind in sorted(vars(load("adi")).items())
        if inspect.isclass(kind)
        and issubclass(kind, receiver)
        and (_named(kind, _OSCILLATOR) or hasattr(kind, _MIXERS))
        and (hasattr(kind, "rx_sample_rate") or _is_ad9361(kind))
    }


def find_class(name: str) -> type:
    """Return the receiver class of that name."""
    known = receiver_classes()
    if name not in known:
        raise InputError(
            f"[source] adi_class = {name!r} is not a tunable receiver of pyadi-iio. "
            + suggestion(name, known)
        )
    return known[name]


def connect_by_class(name: str, uri: str) -> Radio:
    """Reach the radio at `uri` as an instance of the named class."""
    kind = find_class(name)
    return Ad9361Radio(uri) if _is_ad9361(kind) else ClassRadio(kind, uri)


class ClassRadio(Radio):
    """A receiver whose rate and bandwidth are fixed by the design that it booted with."""

    def __init__(self, kind: type, uri: str) -> None:
        # Unless told not to, some classes log in to the board over SSH to watch its links.
        can_log_in = "disable_jesd_control" in inspect.signature(kind).parameters
        options = {"disable_jesd_control": True} if can_log_in else {}
        try:
            self._board = board = kind(uri=numeric(uri), **options)
            device = board._rxadc  # pyadi-iio has no public name for it
            if not device:
                raise LookupError("no receiver")
        except (OSError, RunError):
            raise
        except Exception as error:
            if isinstance(error.__context__, OSError):
                raise
            raise InputError(
                f"The radio at {uri} is no {kind.__name__} ({error}). Check uri and adi_class."
            ) from None
        self._oscillators = _named(kind, _OSCILLATOR)
        self._gains = sorted(_named(kind, _GAIN), key=lambda name: name.partition("_chip_")[::-1])
        # One LO feeds one chip's channels. Digital mixers each start at a phase of their own.
        super().__init__(uri, board.ctx, device, several_chips=len(self._oscillators) != 1)

    def _tune(self, settings: RadioSettings, channels: int) -> Tuning:
        if settings.bandwidth_hz:
            raise InputError("[source] bandwidth_hz is fixed on this radio. Remove it.")
        rate_hz = _flat(self._board.rx_sample_rate)[0]
        if abs(settings.lo_offset_hz) >= rate_hz / 2:
            raise InputError(
                "[source] lo_offset_hz puts center_hz outside the sampled band. Lower it."
            )
        warn_if_moved("sample_rate_hz", settings.sample_rate_hz or rate_hz, rate_hz)
        if self._oscillators:
            self._set("center_hz", settings.lo_hz, self._write_oscillators)
            center_hz = float(getattr(self._board, self._oscillators[0]))
        else:
            self._set("center_hz", settings.lo_hz, self._write_mixers)
            mixer_hz = _flat(getattr(self._board, _MIXERS))[0]
            center_hz = settings.lo_hz + mixer_hz - self._alias_hz(settings.lo_hz)
        warn_if_moved("center_hz", settings.lo_hz, center_hz)
        gains_db = settings.gains_db(channels)
        return Tuning(rate_hz, center_hz, self._set_gains(gains_db) if gains_db else None)

    def _readings(self) -> list[Any]:
        return [getattr(self._board, name) for name in self._oscillators or [_MIXERS]]

    def _write_oscillators(self, lo_hz: int) -> None:
        for name in self._oscillators:
            setattr(self._board, name, lo_hz)

    def _alias_hz(self, frequency_hz: int) -> int:
        """Return where sampling puts a frequency. A negative alias keeps the spectrum upright."""
        adc_hz = round(_flat(self._board.adc_frequency)[0])
        return (frequency_hz + adc_hz // 2) % adc_hz - adc_hz // 2

    def _write_mixers(self, lo_hz: int) -> None:
        board, alias_hz = self._board, self._alias_hz(lo_hz)
        setattr(board, _MIXERS, _like(getattr(board, _MIXERS), alias_hz))
        if any(_flat(fine := board.rx_channel_nco_frequencies)):
            board.rx_channel_nco_frequencies = _like(fine, 0)
        for device in self.context.devices:  # pyadi-iio's rx_nyquist_zone fails on several chips
            for channel in device.channels:
                if not channel.output and (zone := channel.attrs.get("nyquist_zone")):
                    zone.value = "even" if alias_hz < 0 else "odd"

    def _set_gains(self, gains_db: tuple[float, ...]) -> float:
        board, names = self._board, self._gains[: len(gains_db)]
        if hasattr(type(board), "rx_dsa_gain") and len(set(gains_db)) == 1:
            names, gains_db = ["rx_dsa_gain"], gains_db[:1]  # one attenuator setting for all
        if len(names) < len(gains_db):
            raise InputError(
                "[source] gain_db: this radio has no gain for each channel. "
                "Give one number if it has an attenuator, or else remove the key."
            )

        def write(gains_db: tuple[float, ...]) -> None:
            for name, gain_db in zip(names, gains_db, strict=True):
                mode = name.replace("rx_hardwaregain", "gain_control_mode")
                if mode != name and hasattr(type(board), mode):
                    setattr(board, mode, "manual")
                setattr(board, name, gain_db)

        self._set("gain_db", gains_db, write)
        actual_db = [float(getattr(board, name)) for name in names]
        for wanted, actual in zip(gains_db, actual_db, strict=True):
            warn_if_moved("gain_db", wanted, actual)
        return statistics.fmean(actual_db)


def _is_ad9361(kind: type) -> bool:
    return issubclass(kind, load("adi").ad9364)


def _named(kind: type, pattern: re.Pattern[str]) -> list[str]:
    return [name for name in dir(kind) if pattern.fullmatch(name)]


def _flat(values: Any) -> list[float]:
    """Return the numbers of a property, which may be one, a list, or a list for each chip."""
    if isinstance(values, dict):
        values = list(values.values())
    if isinstance(values, list):
        return [number for each in values for number in _flat(each)]
    return [float(values)]


def _like(values: Any, value: Any) -> Any:
    """Return `value` repeated in the shape of a property's `values`."""
    if isinstance(values, dict):
        return {chip: _like(each, value) for chip, each in values.items()}
    return [value] * len(values) if isinstance(values, list) else value

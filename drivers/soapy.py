"""The `soapy` driver: a SoapySDR device with several coherent receivers, such as a USRP."""

import contextlib
import logging
import math
import re
import threading
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import Future, wait
from typing import Annotated, Any

from pydantic import Field, field_validator

from rtbf.config.tables import Name, PositiveHertz
from rtbf.config.units import format_hertz
from rtbf.errors import InputError, RunError
from rtbf.sources.driver import Abilities, Driver, SourceSettings, StreamInfo
from rtbf.stream.block import Block

from .soapy_binding import load_binding
from .soapy_stream import START_DELAY_NS, Stream, Tuning

log = logging.getLogger(__name__)

_OPENING_S = 90.0  # a USRP first loads its FPGA image
_TUNING_DELAY_S = 0.1
LOCKING_S = 5.0
_LOCK_CHECK_S = 0.5
_RATE_TOLERANCE = 0.1  # devices round a rate to a division of their clock
_FREQUENCY_TOLERANCE = 1e-5


class SoapySettings(SourceSettings):
    """The `soapy` driver's keys."""

    device: Name
    sample_rate_hz: PositiveHertz
    center_hz: PositiveHertz
    gain_db: Annotated[float, Field(ge=-200, le=200)] | None = None
    bandwidth_hz: PositiveHertz | None = None
    antenna: Name | None = None
    clock_source: Name | None = None
    time_source: Name | None = None
    stream_args: str = ""
    repeatable_phase: bool = False

    @property
    def device_args(self) -> str:
        """The arguments to open with. SoapyUHD's calls set the first USRP's sources alone."""
        named = _pairs(self.device)
        if "uhd" not in (named.get("driver"), named.get("remote:driver")):
            return self.device
        sources = {"clock_source": self.clock_source, "time_source": self.time_source}
        added = [f"{key}={value}" for key, value in sources.items() if value and key not in named]
        return ",".join([self.device, *added])

    @field_validator("clock_source", "time_source")
    @classmethod
    def _is_one_word(cls, source: str | None) -> str | None:
        if source and re.search("[,=]", source):
            raise ValueError('should be one name, such as "external"')
        return source

    @field_validator("stream_args")
    @classmethod
    def _is_pairs(cls, text: str) -> str:
        if not all(re.fullmatch(r"\s*([^=\s]+\s*=[^=]*)?", part) for part in text.split(",")):
            raise ValueError('should be pairs with commas between, as in "spp=200,WIRE=sc8"')
        return text

    @field_validator("device")
    @classmethod
    def _names_its_driver(cls, device: str) -> str:
        drivers = re.findall(r"(?:^|,)\s*driver\s*=([^,]*)", device)
        if len(drivers) != 1 or not drivers[0].strip():
            raise ValueError(
                'must name one driver, as in "driver=uhd,serial=31A0B2C", '
                "or every SoapySDR module would search for devices"
            )
        return device


class _Unlocked(Exception):
    """The device does not follow its reference clock."""


class SoapyDriver(Driver):
    """Opens the device's first channels, as many as the array or `select` needs."""

    Settings = SoapySettings
    settings: SoapySettings
    tunes = True
    supervised = True
    _device: Any = None
    _stream: Stream | None = None
    _lock_due_s = math.inf  # when to read the reference's lock again

    @property
    def _channels(self) -> range:
        select = self.settings.select
        return range(max(select) + 1 if select else self.antennas.channels)

    @property
    def abilities(self) -> Abilities:
        return Abilities(
            live_keys=("sample_rate_hz", "center_hz", "gain_db", "bandwidth_hz"),
            settle_s=_TUNING_DELAY_S + START_DELAY_NS / 1e9,
            keeps_phase=self.settings.repeatable_phase,
        )

    def describe(self) -> StreamInfo:
        settings = self.settings
        return StreamInfo(
            settings.device, len(self._channels), settings.sample_rate_hz, settings.center_hz
        )

    @classmethod
    def libraries(cls) -> list[str]:
        return [f"SoapySDR {load_binding().getLibVersion()}"]

    def blocks(self) -> Generator[Block | None, None, None]:
        self._soapy = load_binding()
        try:
            with self._failures():
                tuning = yield from _patiently(self._open)
                self._start(tuning, new_phase=True)
                while self._stream:
                    stream = self._stream
                    blocks = stream.read()
                    self.malformed += stream.corrupt_reads
                    stream.corrupt_reads = 0
                    self._watch_lock()
                    yield from blocks
                    yield None
        finally:
            self._close()

    def change(self, settings: SoapySettings) -> int:
        """Stop, tune and start again, so that nothing queued is taken for the new tuning."""
        before, stream = self.settings, self._stream
        self.foresee(settings)
        if stream is None:
            raise InputError(f"{before.device} is still being opened. Try again when it runs.")
        if settings == before:
            return stream.next_sample
        moved = (settings.center_hz, settings.sample_rate_hz) != (
            before.center_hz,
            before.sample_rate_hz,
        )
        with self._failures():
            self._check_ranges(settings)
            stream.close()
            try:
                tuning = self._tune(settings, moved)
            except (InputError, RuntimeError, ValueError) as error:
                self._start(self._tune(before, moved), moved)
                raise InputError(f"The change was refused: {error}") from error
            self.settings = settings
            return self._start(tuning, moved).next_sample

    @contextlib.contextmanager
    def _failures(self) -> Iterator[None]:
        """The binding raises whatever a device's module throws as one of these."""
        try:
            yield
        except InputError:
            raise
        except _Unlocked as error:
            raise RunError(
                f"{self.settings.device} {error}. Check the 10 MHz source and its cable."
            ) from None
        except (RuntimeError, ValueError, IndexError, OSError) as error:
            raise RunError(
                f"The SoapySDR device {self.settings.device} failed: {str(error).strip()}. "
                "Check its cable and power, and that `SoapySDRUtil --probe` finds it."
            ) from error

    def _open(self) -> Tuning:
        settings, rx = self.settings, self._soapy.SOAPY_SDR_RX
        self._device = device = self._soapy.Device(settings.device_args)
        if (count := device.getNumChannels(rx)) < len(self._channels):
            raise InputError(
                f"{settings.device} has {count} receivers, but {len(self._channels)} are needed. "
                "Enable the others in its device arguments, or describe fewer in [array]."
            )
        if "1" in re.findall(r"\b(?:addr|serial|resource|name)(\d+)\s*=", settings.device):
            self._check_boards_can_agree()
        if settings.clock_source:
            _check_choice("clock_source", settings.clock_source, device.listClockSources())
            device.setClockSource(settings.clock_source)
        self._await_lock()
        if settings.time_source:
            _check_choice("time_source", settings.time_source, device.listTimeSources())
            device.setTimeSource(settings.time_source)
            if device.hasHardwareTime("PPS"):  # several USRPs take one time from the same pulse
                device.setHardwareTime(0, "UNKNOWN_PPS")
        for channel in self._channels:
            if settings.antenna:
                _check_choice("antenna", settings.antenna, device.listAntennas(rx, channel))
                device.setAntenna(rx, channel, settings.antenna)
            if device.hasGainMode(rx, channel):
                device.setGainMode(rx, channel, False)
        self._check_ranges(settings)
        return self._tune(settings, moved=True)

    def _check_boards_can_agree(self) -> None:
        named = _pairs(self.settings.device_args)
        if self._device.getDriverKey() == "usrp2":
            raise InputError(
                "SoapySDR can give a shared clock only to the first of several N200s or N210s. "
                "Read them through GNU Radio, with the gnuradio driver."
            )
        if "internal" in (named.get(key, "internal") for key in ("clock_source", "time_source")):
            log.warning(
                "Several USRPs are coherent only on one 10 MHz and pulse. Connect those, and set "
                'clock_source and time_source to "external".'
            )

    def _await_lock(self) -> None:
        """Wait for an outside reference. Without it a USRP runs on regardless, and drifts."""
        source = self.settings.clock_source or _pairs(self.settings.device).get("clock_source")
        if source in (None, "internal") or "ref_locked" not in self._device.listSensors():
            return
        deadline = time.monotonic() + LOCKING_S
        while not self._is_locked():
            if time.monotonic() > deadline:
                raise _Unlocked(f"has not locked to its {source} clock in {LOCKING_S:g} s")
            time.sleep(0.1)
        self._lock_due_s = 0.0

    def _watch_lock(self) -> None:
        if time.monotonic() > self._lock_due_s:
            self._lock_due_s = time.monotonic() + _LOCK_CHECK_S
            if not self._is_locked():
                raise _Unlocked("has lost the lock on its reference clock")

    def _is_locked(self) -> bool:
        return self._device.readSensor("ref_locked").lower() in ("true", "locked", "1")

    def _check_ranges(self, settings: SoapySettings) -> None:
        device, rx = self._device, self._soapy.SOAPY_SDR_RX
        for key, ranges in (
            ("center_hz", device.getFrequencyRange(rx, 0)),
            ("gain_db", [device.getGainRange(rx, 0)]),
        ):
            value, spans = getattr(settings, key), [(r.minimum(), r.maximum()) for r in ranges]
            spans = [(low, high) for low, high in spans if low < high]
            if value is not None and spans and not any(low <= value <= high for low, high in spans):
                known = ", or ".join(f"{low:g} to {high:g}" for low, high in spans[:4])
                raise InputError(f"{key} = {value:g} is beyond {settings.device}. Set {known}.")

    def _tune(self, settings: SoapySettings, moved: bool) -> Tuning:
        """Apply the settings. Unless `moved`, the synthesisers and their phases are kept."""
        device, rx = self._device, self._soapy.SOAPY_SDR_RX
        if moved:
            for channel in self._channels:
                device.setSampleRate(rx, channel, settings.sample_rate_hz)
            with self._at_one_instant():
                for channel in self._channels:
                    device.setFrequency(rx, channel, settings.center_hz)
        gain_db = device.getGain(rx, 0) if settings.gain_db is None else settings.gain_db
        for channel in self._channels:
            if settings.bandwidth_hz:
                device.setBandwidth(rx, channel, settings.bandwidth_hz)
            device.setGain(rx, channel, gain_db)
        tuning = Tuning(
            self._read_back("sample_rate_hz", settings, device.getSampleRate, _RATE_TOLERANCE),
            self._read_back("center_hz", settings, device.getFrequency, _FREQUENCY_TOLERANCE),
            device.getGain(rx, 0),
        )
        if abs(tuning.gain_db - gain_db) > 1:
            log.warning("The radio's gain is %g dB, not %g dB.", tuning.gain_db, gain_db)
        if not math.isclose(tuning.sample_rate_hz, settings.sample_rate_hz, rel_tol=1e-6):
            log.warning(
                "The radio's nearest rate is %s.", format_hertz(tuning.sample_rate_hz, "S/s")
            )
        return tuning

    @contextlib.contextmanager
    def _at_one_instant(self) -> Iterator[None]:
        """Time the commands within, where the device can: a USRP's phases then repeat."""
        device = self._device
        if not device.hasHardwareTime("PPS"):
            yield
            return
        device.setHardwareTime(device.getHardwareTime() + round(_TUNING_DELAY_S * 1e9), "CMD")
        try:
            yield
        finally:
            device.setHardwareTime(0, "CMD")
        time.sleep(_TUNING_DELAY_S)

    def _read_back(
        self, key: str, settings: SoapySettings, get: Callable[[int, int], float], tolerance: float
    ) -> float:
        wanted_hz = getattr(settings, key)
        values_hz = [get(self._soapy.SOAPY_SDR_RX, channel) for channel in self._channels]
        for channel, value_hz in enumerate(values_hz):
            if not math.isclose(value_hz, wanted_hz, rel_tol=tolerance) or not math.isclose(
                value_hz, values_hz[0], rel_tol=1e-9
            ):
                raise InputError(
                    f"{settings.device} set channel {channel} to {format_hertz(value_hz)} for "
                    f"{key} = {format_hertz(wanted_hz)}. Choose a value that all its channels take."
                )
        return values_hz[0]

    def _start(self, tuning: Tuning, new_phase: bool) -> Stream:
        channels, arguments = len(self._channels), _pairs(self.settings.stream_args)
        stream = Stream(self._soapy, self._device, channels, arguments, tuning, self._stream)
        if new_phase and not self.settings.repeatable_phase:
            stream.events.add("new_phase")
        self._stream = stream
        return stream

    def _close(self) -> None:
        stream, device = self._stream, self._device
        self._stream = None
        with contextlib.suppress(RuntimeError, OSError):  # an unplugged device fails to stop, too
            if stream:
                stream.close()
        if stream and device is not None:
            device.close()
        self._device = None  # one that is still being opened closes when its thread lets go


def _pairs(arguments: str) -> dict[str, str]:
    parts = (part.partition("=") for part in arguments.split(","))
    return {key.strip(): value.strip() for key, _, value in parts if key.strip()}


def _check_choice(key: str, value: str, known: Sequence[str]) -> None:
    if value not in known:
        fix = f"Choose from {', '.join(known)}." if known else "Remove it."
        raise InputError(f"[source] {key} = {value!r} is not one of the device's. {fix}")


def _patiently(opening: Callable[[], Tuning]) -> Generator[None, None, Tuning]:
    """Open in another thread and keep yielding, so that a slow start is not taken for a hang."""
    outcome: Future[Tuning] = Future()

    def run() -> None:
        try:
            outcome.set_result(opening())
        except Exception as error:
            outcome.set_exception(error)

    threading.Thread(target=run, name="soapy opening", daemon=True).start()
    deadline = time.monotonic() + _OPENING_S
    while not wait([outcome], timeout=0.2).done:
        if time.monotonic() > deadline:
            raise RunError(f"it did not open within {_OPENING_S:.0f} s")
        yield None
    return outcome.result()

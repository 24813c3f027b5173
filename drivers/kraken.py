"""The `kraken` driver: a KrakenSDR or KerberosSDR, through its acquisition server."""

import bisect
import logging
import math
import time
from collections.abc import Generator
from dataclasses import dataclass
from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from rtbf.array.settings import Antennas
from rtbf.capture.heimdall import Header, MalformedHeader, TimeBase
from rtbf.config.units import format_hertz
from rtbf.errors import InputError, RunError
from rtbf.sources.driver import Abilities, Driver, SourceSettings, StreamInfo
from rtbf.sources.sample_clock import SampleClock
from rtbf.stream.block import Block
from rtbf.stream.datatypes import view_samples
from rtbf.stream.sockets import Endpoint

from .kraken_protocols import LEAVE_S, Bytes, Connection, Heimdall, Protocol, Suite, suite_rate_hz

log = logging.getLogger(__name__)

# The steps of the R820T2 tuner, and its range.
GAINS_DB = (
    *(0.0, 0.9, 1.4, 2.7, 3.7, 7.7, 8.7, 12.5, 14.4, 15.7, 16.6, 19.7, 20.7, 22.9, 25.4),
    *(28.0, 29.7, 32.8, 33.8, 36.4, 37.2, 38.6, 40.2, 42.1, 43.4, 43.9, 44.5, 48.0, 49.6),
)
_LOWEST_HZ, _HIGHEST_HZ = 24e6, 1766e6

SYNC_TIMEOUT_S = 15.0
# A change counts as rejected once both have passed without it showing in a header.
REQUEST_TIMEOUT_S = 5.0
_REQUEST_FRAMES = 8
# The suite refuses at once. It also drops a client that stops reading, so no wait may be long.
_REFUSAL_S = 0.08
_SUITE_QUEUE_S = 0.5  # what TCP can hold back, with room to spare
# After a retune, Heimdall takes a frame, five empty blocks and some frames of calibration, at its
# usual sizes. The suite waits 3 s, and then calibrates.
_SETTLE_S = {1: 3.2, 2: 4.0}


class KrakenSettings(SourceSettings):
    """The `kraken` driver's keys."""

    endpoint: Endpoint
    protocol: Literal[1, 2] = 1
    control_port: Annotated[int, Field(ge=1, le=65535)] | None = None
    gain_db: float | None = None

    @property
    def address(self) -> tuple[str, int]:
        """The data port's host and number."""
        host, _, port = self.endpoint.removeprefix("tcp://").rpartition(":")
        return host.strip("[]"), int(port)

    @property
    def control_address(self) -> tuple[str, int]:
        """The control port's host and number."""
        host, port = self.address
        return host, self.control_port or min(port + 1, 65535)

    @field_validator("endpoint")
    @classmethod
    def _names_a_host(cls, endpoint: str) -> str:
        if not endpoint.startswith("tcp://") or "*" in endpoint:
            raise ValueError("should name the Kraken's host and port, as in tcp://127.0.0.1:5000")
        return endpoint

    @field_validator("gain_db")
    @classmethod
    def _is_a_tuner_step(cls, gain_db: float | None) -> float | None:
        if gain_db is None or gain_db in GAINS_DB:
            return gain_db
        above = bisect.bisect(GAINS_DB, gain_db, 1, len(GAINS_DB) - 1)
        lower, higher = GAINS_DB[above - 1 : above + 1]
        raise ValueError(f"is not one of the tuner's steps. The nearest are {lower} and {higher}")

    @model_validator(mode="after")
    def _is_within_reach(self) -> Self:
        # The newer suite also drives a board with a converter, whose range is wider.
        if self.protocol == 1 and not _LOWEST_HZ <= (self.center_hz or _LOWEST_HZ) <= _HIGHEST_HZ:
            raise ValueError("center_hz is beyond a Kraken. Set it from 24 MHz to 1766 MHz")
        return self


@dataclass
class _Request:
    """A change that has been sent, and that no header has shown yet."""

    control: Connection
    sent_at: float
    frames: int = 0


class KrakenDriver(Driver):
    """Passes on frames as their headers describe them, and checks each change against those."""

    Settings = KrakenSettings
    settings: KrakenSettings
    tunes = True
    supervised = True

    def __init__(self, settings: KrakenSettings, antennas: Antennas) -> None:
        super().__init__(settings, antennas)
        self._request: _Request | None = None
        self._begin(None)

    def _begin(self, rate_hz: float | None) -> None:
        self._protocol: Protocol = Heimdall() if self.settings.protocol == 1 else Suite(rate_hz)
        self._time_base = TimeBase()
        self._clock: SampleClock | None = None
        self._latest: Header | None = None  # the latest frame with samples
        self._gains_db: tuple[float, ...] = ()  # on air: the noise source has gains of its own
        self._tuned = False  # whether the stream has matched the settings since the start
        self._must_check = True
        self._sync_due_at: float | None = time.monotonic() + SYNC_TIMEOUT_S

    @property
    def abilities(self) -> Abilities:
        protocol = self.settings.protocol
        return Abilities(
            live_keys=("center_hz", "gain_db"),
            center_range_hz=(_LOWEST_HZ, _HIGHEST_HZ) if protocol == 1 else None,
            settle_s=_SETTLE_S[protocol],
            keeps_phase=True,  # it calibrates itself again
            leave_s=LEAVE_S,
        )

    def describe(self) -> StreamInfo:
        return StreamInfo(self.settings.endpoint, center_hz=self.settings.center_hz)

    def blocks(self) -> Generator[Block | None, None, None]:
        settings = self.settings
        told_hz = suite_rate_hz(*settings.control_address) if settings.protocol == 2 else None
        self._begin(told_hz or settings.sample_rate_hz)
        data = Connection(*settings.address, self._protocol.fix)
        if settings.protocol == 2 and not (told_hz or settings.sample_rate_hz):
            log.warning("The suite's control port tells no rate. Set sample_rate_hz if not 2.4M.")
        try:
            while True:
                header, payload = yield from self._frame(data)
                self._watch_sync(header)
                yield self._block(header, payload)
        except MalformedHeader as error:
            self.malformed += 1
            raise RunError(
                f"{self.settings.endpoint} sent a broken frame: {error}. "
                f"Check that it is a Kraken's data port, of protocol {self.settings.protocol}."
            ) from error
        finally:
            self._end_request()
            self._protocol.leave(data)

    def _frame(self, data: Connection) -> Generator[None, None, tuple[Header, Bytes]]:
        """Wait for a frame, with a silence as the `problem` while it lasts."""
        reading, before = self._protocol.frame(data), self.problem
        while True:
            try:
                next(reading)
            except StopIteration as done:
                self.problem = before
                return done.value
            self.problem = data.problem or before
            yield None

    def change(self, settings: KrakenSettings) -> int:
        """Ask for a new frequency or gain. Frames are dropped until their headers show it."""
        self.foresee(settings)
        before, self.settings = self.settings, settings
        try:
            if self._latest:
                self._ask(self._latest)
        except (InputError, RunError) as error:
            self.settings = before
            raise InputError(str(error)) from error
        self._must_check = True
        self._sync_due_at = time.monotonic() + SYNC_TIMEOUT_S
        return self._time_base.next_sample

    def _block(self, header: Header, payload: Bytes) -> Block | None:
        utc_ns = header.utc_ns if self.settings.protocol == 1 else self._time_by_arrival(header)
        place = self._time_base.place(header)
        if not header.snapshots:
            return None
        self._note(header)
        if self._awaits_a_change(header) or place is None:
            return None
        samples = view_samples(payload, header.datatype, header.channels, planar=True)
        gain_db = self._gains_db[0] if self._gains_db else math.nan
        return Block(
            samples[:: place.step],
            place.sample,
            place.sample_rate_hz,
            (self._has_our_frequency(header) and self.settings.center_hz) or header.center_hz,
            utc_ns=utc_ns,
            flags=header.flags + (("gap",) if place.follows_a_gap else ()),
            gain_db=gain_db if 0 <= gain_db <= GAINS_DB[-1] else None,
        )

    def _time_by_arrival(self, header: Header) -> int:
        """Skip what the suite failed to deliver, which only a clock shows, and return the UTC."""
        self._clock = self._clock or SampleClock(header.sample_rate_hz, _SUITE_QUEUE_S)
        self._time_base.next_sample, utc_ns = self._clock.place(header.snapshots)
        return utc_ns

    def _note(self, header: Header) -> None:
        asked_hz = self.settings.sample_rate_hz
        if header.on_air:
            if not self._gains_db and asked_hz not in (None, header.sample_rate_hz):
                log.warning(
                    "The Kraken sends %s, whatever sample_rate_hz says. Its server sets the rate.",
                    format_hertz(header.sample_rate_hz, "S/s"),
                )
            self._gains_db = header.gains_db
        self._latest = header

    def _has_our_frequency(self, header: Header) -> bool:
        wanted_hz = self.settings.center_hz or header.center_hz
        precision = 2**-23 if self.settings.protocol == 2 else 0  # it tells a float32
        return math.isclose(header.center_hz, wanted_hz, rel_tol=precision, abs_tol=0.5)

    def _has_another_gain(self) -> bool:
        wanted_db = self.settings.gain_db
        return wanted_db is not None and any(gain_db != wanted_db for gain_db in self._gains_db)

    def _awaits_a_change(self, header: Header) -> bool:
        """Bring the stream to the settings, and say whether this frame is from before that."""
        if not self._must_check:
            return False
        if self._has_our_frequency(header) and not self._has_another_gain():
            if self._gains_db:
                self._tuned, self._must_check = True, False
                self._end_request()
            return False
        if self._request is None:
            self._ask(header)
        elif reason := self._protocol.refusal(self._request.control, 0.0):
            self._give_up(header, f"It says: {reason!r}.")
        elif header.on_air:
            self._request.frames += 1
            waited_s = time.monotonic() - self._request.sent_at
            if self._request.frames >= _REQUEST_FRAMES and waited_s > REQUEST_TIMEOUT_S:
                self._give_up(header, "Check center_hz and gain_db, and its own log.")
        return self._must_check

    def _ask(self, header: Header) -> None:
        """Send what differs from the stream, or from an earlier request that may yet act."""
        settings, earlier = self.settings, self._request
        gain_differs, center_differs = self._has_another_gain(), not self._has_our_frequency(header)
        if not (earlier or gain_differs or center_differs):
            return
        center_hz = settings.center_hz if earlier or center_differs else None
        gain_db = settings.gain_db if earlier or gain_differs or not self._gains_db else None
        fix = "Set control_port to its control port, or leave center_hz and gain_db as they were."
        control = earlier.control if earlier else Connection(*settings.control_address, fix)
        self._request = _Request(control, time.monotonic())
        try:
            for message in self._protocol.commands(center_hz, gain_db, header.channels):
                control.send(message)
                if reason := self._protocol.refusal(control, _REFUSAL_S):
                    kind = RunError if "retry" in reason else InputError
                    raise kind(f"The Kraken refused center_hz or gain_db. It says: {reason!r}.")
        except (InputError, RunError):
            self._end_request()
            raise

    def _give_up(self, header: Header, why: str) -> None:
        problem = (
            f"The Kraken did not take the frequency or gain asked for, and stays at "
            f"{format_hertz(header.center_hz)} and {header.gains_db[0]} dB. {why}"
        )
        if not self._tuned:
            raise RunError(problem)
        log.warning("%s", problem)
        self._must_check = False
        self._end_request()

    def _end_request(self) -> None:
        if self._request:
            self._protocol.leave_control(self._request.control)
        self._request = None

    def _watch_sync(self, header: Header) -> None:
        now = time.monotonic()
        if header.snapshots and "incoherent" not in header.flags:
            self._sync_due_at, self.problem = now + SYNC_TIMEOUT_S, None
        elif self._sync_due_at is not None and now > self._sync_due_at:
            self._sync_due_at = None
            self.problem = (
                f"The Kraken's channels have not been in sync for {SYNC_TIMEOUT_S:.0f} s, so there "
                "are no bearings. Retune it to start its calibration again, and check its power."
            )
            log.warning("%s", self.problem)

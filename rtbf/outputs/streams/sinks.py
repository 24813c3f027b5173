"""The sink of each kind of stream: who its readers are, and what happens when one goes."""

import errno
import logging
import math
import os
import sys
import time
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from rtbf.engine.results import Result
from rtbf.errors import RunError
from rtbf.outputs.sink import Sink
from rtbf.outputs.streams.feed import warm_up
from rtbf.outputs.streams.outlets import BareZmq, File, Outlet, Pipe
from rtbf.outputs.streams.pump import Pump
from rtbf.outputs.streams.reception import Reception
from rtbf.outputs.streams.rtl_tcp import Server
from rtbf.plan.pipeline import Plan
from rtbf.settings.streams import StreamSettings
from rtbf.stream.block import Block
from rtbf.stream.datatypes import as_complex, full_scale, working_form
from rtbf.stream.status import Status

log = logging.getLogger(__name__)

_RETRY_S = 0.01
_MOST_OPEN_FILES = 64
_WIDEST_HZ = 1e9  # that a stream's rate may be


@dataclass(frozen=True)
class Terms:
    """What the run means for its streams.

    A source that `can_wait` loses nothing to a slow reader. If the stream `is_sole`, the run has no
    other purpose: it waits for a client if it can, and ends when its pipe closes. In an
    `unattended` run, a file that fails ends only its stream.
    """

    can_wait: bool
    is_sole: bool = False
    unattended: bool = False
    overwrite: bool = False


class Stream(Sink):
    """Hands a beam's blocks to a pump for each reader."""

    def __init__(self, settings: StreamSettings, terms: Terms) -> None:
        self.name = f"stream to {settings.label}"
        self.settings, self._terms = settings, terms
        self._beam = self._label = ""  # an antenna has no beam
        self._has_typed_bands = self._adapts_on_it = False
        self._pumps: dict[str, Pump] = {}
        self._is_each, self._is_new, self._has_ended = False, True, False
        self._dropped = 0  # by pumps that have gone
        self._reception = Reception()
        warm_up()

    @property
    def dropped(self) -> int:  # type: ignore[override]
        return self._dropped + sum(pump.dropped for pump in self._readers())

    def adopt(self, plan: Plan) -> None:
        streams = plan.settings.streams
        place = [each.to for each in streams].index(self.settings.to)
        settings, beam = streams[place], plan.settings.beam_of(streams[place])
        self._beam, self._label = beam.name if beam else "", settings.name or str(place)
        self._is_each = bool(beam and beam.follow == "each")
        self._has_typed_bands = bool(plan.settings.bands)
        self._adapts_on_it = bool(beam and not self._has_typed_bands)
        if settings != self.settings:
            self.settings = settings
            self._change(settings)

    def sampled_beams(self) -> set[str]:
        return {self._beam} if self._beam and self._is_read() else set()

    def catch_up(self, timeout_s: float) -> bool:
        self._check()
        if self._is_awaited() and self._terms.can_wait:
            time.sleep(_RETRY_S)
            return False
        return all(pump.catch_up(timeout_s) for pump in self._readers())

    def write_block(self, block: Block) -> None:
        if (antenna := self.settings.antenna) is not None and block.snapshots and self._is_read():
            own = as_complex(working_form(block.samples[:, antenna : antenna + 1], block.bits))
            own = np.nan_to_num(own, posinf=0, neginf=0) / full_scale(
                block.samples.dtype, block.bits
            )
            self._put("", replace(block, samples=own))

    def write(self, result: Result) -> None:
        for report in result.frame["beams"] if result.beams else ():
            name, block = report["name"], result.beams.get(report["name"])
            owner = name.rpartition("/")[0] if self._is_each else name
            if block and owner == self._beam and (span := result.span):
                if not self._has_typed_bands:
                    if span.band.bandwidth_hz and not self.settings.rate_hz and self._is_new:
                        continue  # left from before this stream, which takes the beam's whole rate
                    beside_hz = span.tuning.lo_offset_hz + span.band.offset_hz
                    block = replace(block, lo_offset_hz=beside_hz)
                self._is_new = False
                self._reception.note(report, block.snapshots / block.sample_rate_hz)
                self._put(name[len(self._beam) + 1 :], block)

    def write_status(self, status: Status) -> None:
        self._has_ended = status["state"] == "ended"

    def close(self) -> None:
        pumps = list(self._readers())
        for pump in pumps:
            pump.finish()
        for pump in pumps:
            pump.join(self._has_ended)
        self._check()
        if self._terms.is_sole and pumps and not self._is_each and (text := self._reception.text()):
            log.info(text)

    def _readers(self) -> Iterable[Pump]:
        return self._pumps.values()

    def _is_read(self) -> bool:
        return bool(self._readers())

    def _put(self, emitter: str, block: Block) -> None:
        for pump in self._readers():
            pump.put(block)

    def _change(self, settings: StreamSettings) -> None:
        for pump in self._readers():
            pump.settings = settings

    def _is_awaited(self) -> bool:
        """Take up any new reader, and say whether the source should wait for one."""
        return False

    def _start(self, outlet: Outlet, emitter: str = "") -> None:
        self._pumps[emitter] = Pump(self.settings, outlet, self._terms.can_wait)

    def _check(self) -> None:
        for emitter, pump in list(self._pumps.items()):
            if failure := pump.failure:
                self._dropped += self._pumps.pop(emitter).dropped
                self._fail(failure)

    def _fail(self, failure: Exception) -> None:
        if isinstance(failure, BrokenPipeError) and self._terms.is_sole:
            raise failure
        if isinstance(failure, ConnectionError):
            log.info("The reader of %s has gone.", self.settings.label)
        elif not isinstance(failure, OSError):
            raise failure
        elif self._terms.unattended:
            log.error(f"Cannot write {self.settings.label}: {failure.strerror}. The run goes on.")
        else:
            raise RunError(f"Cannot write {self.settings.label}: {failure.strerror}.") from failure


class StandardOutput(Stream):
    """Has one reader, once."""

    def __init__(self, settings: StreamSettings, terms: Terms) -> None:
        super().__init__(settings, terms)
        self._start(Pipe(os.dup(sys.stdout.fileno())))


class Fifo(Stream):
    """Readers come and go. A source that can wait does so for the first."""

    _has_had_reader = False

    def _is_awaited(self) -> bool:
        if not self._pumps:
            try:
                self._start(Pipe(os.open(self.settings.to, os.O_WRONLY | os.O_NONBLOCK)))
                self._has_had_reader = True
            except OSError as error:
                if error.errno != errno.ENXIO and not self._has_had_reader:
                    raise RunError(f"Cannot open {self.settings.to}: {error.strerror}.") from error
        return not self._has_had_reader


class Files(Stream):
    """One file, or with `follow = "each"` a file NAME-ID for each beam NAME/ID."""

    def __init__(self, settings: StreamSettings, terms: Terms) -> None:
        super().__init__(settings, terms)
        self._has_failed = False
        self._made: set[Path] = set()

    def _is_read(self) -> bool:
        return not self._has_failed

    def _put(self, emitter: str, block: Block) -> None:
        if self._has_failed:
            return
        if emitter not in self._pumps:
            self._open(emitter)
        self._pumps[emitter] = pump = self._pumps.pop(emitter)  # the longest silent stays first
        pump.put(block)

    def _open(self, emitter: str) -> None:
        if len(self._pumps) >= _MOST_OPEN_FILES:
            self._pumps.pop(next(iter(self._pumps))).finish()
        settings, path = self.settings, Path(self.settings.to)
        path = path.with_stem(f"{path.stem}-{emitter}") if emitter else path
        overwrite = self._terms.overwrite and path not in self._made
        self._made.add(path)
        self._start(File(path, settings.datatype, settings.is_wav, overwrite), emitter)

    def _fail(self, failure: Exception) -> None:
        self._has_failed = True
        super()._fail(failure)


class Zmq(Stream):
    """A subscriber that falls behind misses messages, and the others do not."""

    def __init__(self, settings: StreamSettings, terms: Terms) -> None:
        super().__init__(settings, terms)
        self._socket = BareZmq(str(settings.to))
        self._start(self._socket)

    def _is_awaited(self) -> bool:
        return not self._socket.is_heard() and self._terms.is_sole


class RtlTcp(Stream):
    """Keeps the stream's keys at what its clients span, so that the beam adapts on that."""

    def __init__(self, settings: StreamSettings, terms: Terms) -> None:
        super().__init__(settings, terms)
        self._server = Server(settings)
        self._asked: dict[str, Any] = {}
        self._tuned: dict[Pump, tuple[float | None, float | None]] = {}
        self._source: Block | None = None

    def write_block(self, block: Block) -> None:
        super().write_block(block)
        self._source = block

    def request(self) -> dict[str, Any] | None:
        if not ((clients := self._server.clients) and (source := self._source)):
            return None
        before = self._tuned
        self._tuned = {each: (each.settings.center_hz, each.settings.rate_hz) for each in clients}
        for client, (center_hz, rate_hz) in self._tuned.items():
            if self.settings.retune and center_hz and before.get(client) != (center_hz, rate_hz):
                room_hz = max(source.sample_rate_hz - (rate_hz or math.inf), 0) / 2
                if abs(center_hz - source.center_hz) > room_hz:
                    return {"source.center_hz": center_hz}
        if not self._adapts_on_it:
            return None
        named_hz = source.center_hz - source.lo_offset_hz
        edges_hz = [edge for each in clients for edge in each.settings.edges_hz(named_hz)]
        keys: dict[str, Any] = {"sample_rate_hz": None}
        if (width_hz := max(edges_hz) - min(edges_hz)) <= _WIDEST_HZ:
            middle_hz = min(edges_hz) + width_hz / 2
            is_fixed = any(each.settings.center_hz for each in clients)
            keys = {
                "sample_rate_hz": round(width_hz, 3),
                "center_hz": round(named_hz + middle_hz, 3) if is_fixed else None,
                "offset_hz": 0.0 if is_fixed else round(middle_hz, 3),
            }
        if keys == self._asked or all(getattr(self.settings, k) == v for k, v in keys.items()):
            return None
        self._asked = keys
        return {f"streams.{self._label}.{key}": value for key, value in keys.items()}

    def close(self) -> None:
        self._server.close()
        super().close()

    def _change(self, settings: StreamSettings) -> None:
        self._server.settings, self._asked = settings, {}
        for client in self._server.clients:
            client.change(gain_db=settings.gain_db)

    def _readers(self) -> Iterable[Pump]:
        return self._server.clients

    def _is_awaited(self) -> bool:
        return not self._server.clients and self._terms.is_sole

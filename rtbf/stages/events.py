"""The stages that turn transmissions into events, and tell tracks whose they are."""

import bisect
import functools
import itertools
import math
import time
import weakref
from collections import OrderedDict
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rtbf.array.front import Front
from rtbf.errors import InputError
from rtbf.events.describing import Describer, Moment
from rtbf.events.detector import Detector, Heard
from rtbf.events.identity import Identities, Sighting
from rtbf.ndarrays import ComplexArray
from rtbf.settings.events import MAX_TUNINGS, ScanSettings
from rtbf.settings.pipeline import WHOLE_BAND, DoaSettings
from rtbf.stages.directions import FrontFinder
from rtbf.stages.site import Site
from rtbf.stages.span import BREAKS, Flag, Span, published
from rtbf.stages.stage import INPUT, Recipe, Setup, Shared, Stage
from rtbf.stream.block import Block
from rtbf.stream.event import Ended, Event
from rtbf.stream.frame import Detection

# Events this share of their frequency apart use one front. That moves a bearing by 0.03° at 60°.
_FRONT_STEP = 6e-4
_MOST_FRONTS = 256


class _Table(NamedTuple):
    site: Site
    doa: DoaSettings
    bands: list[str]
    spares: dict[str, int | None]
    clips: Path | None
    scan: ScanSettings | None
    heading_deg: float
    names_captures: bool
    has_pilot: bool


class _Emitters(NamedTuple):
    """What is known at one tuning. Its responses hold for as long as `channels` stay the same."""

    identities: Identities
    channels: object


def _tunings(shared: Shared) -> dict[float, _Emitters]:
    """They share a lane, since an emitter may be within reach of two."""
    return shared.lanes.at(INPUT, 0.0, 0.0).state(dict[float, _Emitters])


class Events(Stage[_Table]):
    """Listens to the [[bands]], or else to the whole input. Events go to `shared.ended`."""

    def __init__(self, shared: Shared) -> None:
        super().__init__(shared)
        self._listeners: dict[str, _Listener] = {}
        self._ids = itertools.count(1)
        self.fronts: OrderedDict[Front, None] = OrderedDict()  # held, with their finders

    def quiet_s(self, center_hz: float) -> float:
        """Return how long it has been since a transmission was on, in this visit to a tuning."""
        here = (
            each for each in self._listeners.values() if each.span.tuning.center_hz == center_hz
        )
        return min((each.quiet_s for each in here), default=math.inf)

    def table_of(self, setup: Setup, site: Site) -> _Table | None:
        settings = setup.settings
        if settings.events is None:
            return None
        bands = [band.name for band in settings.bands] or [WHOLE_BAND]
        clips = settings.events.clips and settings.events.clips.absolute()
        rest = settings.scan, settings.array.heading_deg, setup.names_captures
        return _Table(
            site, settings.doa, bands, settings.spare_channels, clips, *rest, bool(settings.pilot)
        )

    def prepare(self, table: _Table) -> _Table:
        if table.site.antennas.channels < 2:
            raise InputError("[events] compares channels, and there is only one. Use two or more.")
        return table

    def warm_up(self, tools: _Table) -> None:
        Detector.warm_up()

    def commit(self, tools: _Table) -> Iterable[Span]:
        self._end([name for name in self._listeners if name not in tools.bands])
        one = tools.doa.model_copy(update={"sources": 1})
        self.finders = [Recipe.of(FrontFinder, tools.site, doa) for doa in (tools.doa, one)]
        return super().commit(tools)

    def process(self, span: Span) -> Iterable[Span]:
        name = span.band.name
        if name not in self.tools.bands:
            return (span,)
        if away := [n for n, each in self._listeners.items() if each.span.tuning != span.tuning]:
            self._end(away)
        listener, is_usable = self._listeners.get(name), Flag.INCOHERENT not in span.flags
        if listener and not (is_usable and listener.goes_on_with(span)):
            self._end([name])
        emitters = _tunings(self.shared).get(span.tuning.center_hz) if span.flags else None
        if emitters and Flag.NEW_PHASE in span.flags and not self.tools.has_pilot:
            emitters.identities.lose_phases()
        unused = {*span.dead, self.tools.spares.get(name)}
        working = [each for each in range(span.samples.shape[1]) if each not in unused]
        if not is_usable or len(working) < 2:
            return (span,)
        if name not in self._listeners:
            self._listeners[name] = _Listener(self, span, working, self._identities(span))
        return self._listeners[name].take(span)

    def flush(self) -> Iterable[Span]:
        self._end(list(self._listeners))
        return ()

    def known_id(self, reach_hz: float, new: Sighting) -> int | None:
        """Return the id of an emitter that another tuning, whose range overlaps, has heard."""
        near = (
            each for hz, each in _tunings(self.shared).items() if abs(hz - new.center_hz) < reach_hz
        )
        return min(filter(None, (each.identities.id_like(new) for each in near)), default=None)

    def _end(self, names: list[str]) -> None:
        for name in names:
            self._listeners.pop(name).finish()

    def _identities(self, span: Span) -> Identities:
        channels = span.dead, self.tools.site.antennas.subarrays, span.tuning.steering_deg
        tunings, center_hz = _tunings(self.shared), span.tuning.center_hz
        identities, before = tunings.pop(center_hz, None) or (Identities(self._ids), channels)
        if channels != before:
            identities.lose_phases()
        tunings[center_hz] = _Emitters(identities, channels)
        if len(tunings) > MAX_TUNINGS:
            del tunings[next(iter(tunings))]
        return identities


class _Listener:
    """One band's detector, for as long as its samples are unbroken. `span` is the latest."""

    def __init__(self, stage: Events, span: Span, working: list[int], identities: Identities):
        self._stage, self.span, self._working = stage, span, working
        self._first = span.own_first * span.band.decimation
        self._t_s, channels = span.clock.time_s(self._first), span.samples.shape[1]
        self._detector = Detector(
            span.sample_rate_hz, len(working), span.offsets is not None, span.band.bandwidth_hz
        )
        place = span.band.name, self._t_s, span.center_hz, np.array(working), channels
        known_id = functools.partial(stage.known_id, span.tuning.sample_rate_hz / 2)
        # In a cycle, the detector's arrays would pile up at each gap until a full collection.
        self._describer = Describer(*place, weakref.proxy(self), identities, known_id)
        self._active_s = -math.inf
        self._times_s: list[float] = []
        self._moments: list[Moment] = []

    def goes_on_with(self, span: Span) -> bool:
        """Whether a span carries on from the last."""
        last = self.span
        is_next = span.first == last.first + last.frames * last.length
        is_alike = (span.band, span.dead) == (last.band, last.dead)
        return is_next and is_alike and BREAKS.isdisjoint(span.flags)

    def _push(self, span: Span) -> None:
        table, detector, self.span = self._stage.tools, self._detector, span
        heading_deg = span.station["heading_deg"] if span.station else table.heading_deg
        sigma_deg = span.pose.heading_sigma_deg if span.pose else 0.0
        moment = Moment(
            frozenset(published(span.flags - BREAKS)), heading_deg, span.station, sigma_deg
        )
        if not self._moments or moment != self._moments[-1]:
            old = bisect.bisect(self._times_s, span.t_s - detector.memory_s) - 1
            del self._times_s[: max(old, 0)], self._moments[: max(old, 0)]
            self._times_s.append(span.t_s)
            self._moments.append(moment)
        samples, detector.clips = span.samples, table.clips is not None
        if len(self._working) < samples.shape[1]:
            samples = samples.take(self._working, axis=1)
        self._describe(detector.push(np.ascontiguousarray(samples)))
        self._describer.keep(key for key, _, _ in detector.on_air)
        for _, offset_hz, until_s in detector.on_air:
            if self._is_wanted(offset_hz):
                self._active_s = max(self._active_s, until_s)

    @property
    def quiet_s(self) -> float:
        """How long it has been since a transmission was on."""
        return self._detector.searched_s - self._active_s

    def take(self, span: Span) -> Iterator[Span]:
        """Yield a span in parts, so that no frame's tracks know what only a later one shows."""
        each, done = max(len(span.samples) // span.frames, 1), 0
        while done < span.frames:
            part = span.part(done, max((self._detector.room - 1) // each, 1))
            self._push(part)
            done += part.frames
            yield part

    def finish(self) -> None:
        """End what is on the air."""
        self._describe(self._detector.flush())

    def front(self, frequency_hz: float) -> Front:
        span, table, fronts = self.span, self._stage.tools, self._stage.fronts
        steps = round(math.log(max(frequency_hz / span.center_hz, 1e-3)) / _FRONT_STEP)
        state = span.dead, span.tuning.steering_deg, span.calibration
        at_hz = span.center_hz * math.exp(steps * _FRONT_STEP)
        front = table.site.front(at_hz, *state, table.spares.get(span.band.name))
        fronts[front] = None
        fronts.move_to_end(front)
        if len(fronts) > _MOST_FRONTS:
            fronts.popitem(last=False)
        return front

    def find(
        self, front: Front, covariance: ComplexArray, snapshots: float, bandwidth_hz: float
    ) -> list[Detection]:
        """A faint transmission is known to be there, though the finder might not count it."""
        span = self.span._replace(band=self.span.band._replace(bandwidth_hz=bandwidth_hz))
        for recipe in self._stage.finders:
            finder = recipe.on(front)
            finder.take_bandwidth(span)
            if found := finder.find(covariance, snapshots):
                break
        return found

    def moment(self, since_s: float, until_s: float) -> Moment:
        times_s = since_s, (since_s + until_s) / 2, until_s
        first, middle, last = (max(bisect.bisect(self._times_s, t) - 1, 0) for t in times_s)
        flags = frozenset().union(*(each.flags for each in self._moments[first : last + 1]))
        return self._moments[middle]._replace(flags=flags)

    def _is_wanted(self, offset_hz: float) -> bool:
        scan = self._stage.tools.scan
        return not (scan and scan.is_locked_out(self.span.center_hz + offset_hz))

    def _describe(self, looks: Iterable[Heard]) -> None:
        span, stage = self.span, self._stage
        for heard in looks:
            if self._is_wanted(heard.offset_hz) and (event := self._describer.take(heard)):
                rate_hz = span.tuning.sample_rate_hz
                event["utc_ns"] = span.clock.utc_ns(self._first + round(heard.start_s * rate_hz))
                if stage.tools.names_captures:
                    event["capture"] = span.stream
                self._active_s = max(self._active_s, heard.until_s)
                stage.shared.ended.append(Ended(event, self._clip(event, heard)))

    def _clip(self, event: Event, heard: Heard) -> Block | None:
        span, folder = self.span, self._stage.tools.clips
        if not (folder and heard.ending and heard.ending.clip):
            return None
        clip, samples = heard.ending.clip
        if not clip.is_whole:
            event["flags"] = sorted([*event["flags"], "clip_cut"])
        when = f"{event['t']:011.4f}s"
        if (utc_ns := event["utc_ns"]) is not None:
            when = time.strftime("%Y%m%dT%H%M%S", time.gmtime(utc_ns // 10**9))
            when += f"{utc_ns // 10**5 % 10**4:04}Z"
        name = f"clip-{when.replace('.', '_')}-{event['center_hz']:.0f}Hz-{event['emitter']}"
        event["clip"] = str(folder / f"{name}.sigmf-meta")
        lead_s = heard.start_s - clip.start_s
        return Block(
            (samples / np.float32(span.tuning.full_scale))[:, None],
            round((event["t"] - lead_s) * clip.sample_rate_hz),
            clip.sample_rate_hz,
            span.center_hz + clip.offset_hz,
            utc_ns=None if utc_ns is None else utc_ns - round(lead_s * 1e9),
        )


class Emitters(Stage[tuple[float]]):
    """Gives each track the emitter that was last heard on its bearing, once there is one."""

    def table_of(self, setup: Setup, site: Site) -> tuple[float] | None:
        return (setup.settings.array.heading_deg,) if setup.settings.events else None

    def process(self, span: Span) -> Iterable[Span]:
        identities, _ = _tunings(self.shared).get(span.tuning.center_hz, (None, None))
        for track in itertools.chain.from_iterable(span.found.tracks):
            bearing_deg = track["az_deg"] if track["bearing_deg"] is None else track["bearing_deg"]
            track["emitter"] = identities.id_at(bearing_deg) if identities else None
        return (span,)

"""Blocks in, frames out, through a fixed list of stages. No driver, file, socket or clock."""

import itertools
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, TypeVar

from rtbf.engine.framer import Framer
from rtbf.engine.pauses import Pauses
from rtbf.engine.results import Result, results_of
from rtbf.errors import InputError
from rtbf.settings.pipeline import SURVEY_BAND
from rtbf.stages.aim import Aim, Follow
from rtbf.stages.bands import Bands
from rtbf.stages.beams import Beams
from rtbf.stages.calibrate import Align, Calibrate
from rtbf.stages.directions import Directions
from rtbf.stages.events import Emitters, Events
from rtbf.stages.examine import Examine
from rtbf.stages.fit import Fit
from rtbf.stages.measure import Measure
from rtbf.stages.memory import check_fits
from rtbf.stages.place import Place
from rtbf.stages.radar import Radar
from rtbf.stages.site import Site, build_site, site_table
from rtbf.stages.span import Flag, Span
from rtbf.stages.stage import INPUT, Expected, Setup, Shared, Stage
from rtbf.stages.stream_bands import StreamBands, with_stream_bands
from rtbf.stages.survey import Survey
from rtbf.stages.tracks import Tracks
from rtbf.stream.block import Block

STAGES: tuple[type[Stage[Any]], ...] = (
    *(Place, Aim, Align, Measure, Calibrate, Examine),  # on the input
    *(Bands, StreamBands, Events, Survey),  # from the input to its bands
    *(Fit, Directions, Tracks, Emitters, Radar, Beams, Follow),  # on each band
)

_FIRST_BLOCKS = 4  # so many of a live source that do not suit the settings are no accident
_Kind = TypeVar("_Kind", bound=Stage[Any])


class Change(NamedTuple):
    """Settings that have been checked, with the tools of those stages whose tables differ.

    `told` is the stream as the settings give it, and that of `setup` is as it really is.
    """

    setup: Setup
    told: Expected
    site: Site
    laid_out_at_hz: float | None
    tables: dict[Stage[Any], Any]
    tools: dict[Stage[Any], Any]


class Engine:
    """Making one raises InputError if the settings do not suit the array or the stream."""

    def __init__(self, setup: Setup) -> None:
        self.shared = Shared()
        self._stages = [kind(self.shared) for kind in STAGES]
        self._active: list[Stage[Any]] = []
        self._framer = Framer(setup.settings.frames.samples)
        self._seen = Expected()
        self._pauses, self._misfits = Pauses(), 0
        self._owed: list[Result] = []  # frames that a change of settings cut short
        self._now: Change = None  # type: ignore[assignment]
        self.commit(self.prepare(setup))

    @property
    def site(self) -> Site:
        """The array as it stands."""
        return self._now.site

    @property
    def problem(self) -> str | None:
        """Why some stage is doing no work, if one is not."""
        return self._pauses.problem or next(filter(None, (s.problem for s in self._active)), None)

    def stage(self, kind: type[_Kind]) -> _Kind:
        """Return one of its stages."""
        return next(stage for stage in self._stages if isinstance(stage, kind))

    def prepare(self, setup: Setup) -> Change:
        """Check new settings, and build what they need. It changes nothing, so any thread may.

        InputError refuses them.
        """
        now, told, settings = self._now, setup.stream, setup.settings
        if now and settings.antennas.channels != now.site.antennas.channels:
            raise InputError("The number of channels cannot change while running. Restart it.")
        if (seen := self._seen).sample_rate_hz:
            parts: Any = zip(told, now.told, seen, strict=True)
            stream = Expected(*(real if new == old else new for new, old, real in parts))
            setup = replace(setup, stream=stream)
        setup = with_stream_bands(setup)
        at_hz = (now and now.laid_out_at_hz) or setup.stream.center_hz
        try:
            is_same = now and (now.laid_out_at_hz, site_table(now.setup.settings)) == (
                at_hz,
                site_table(settings),
            )
            site = now.site if is_same else build_site(settings, at_hz)
            check_fits(setup, site)
            tables = {stage: stage.table_of(setup, site) for stage in self._stages}
            tools = {
                stage: stage.prepare(table)
                for stage, table in tables.items()
                if table is not None and not (now and table == now.tables[stage])
            }
        except InputError as error:
            raise InputError(f"{setup.origin}: {error}") from error
        return Change(setup, told, site, at_hz, tables, tools)

    def warm_up(self, change: Change | None = None) -> None:
        """Compile what a change needs, or else the present settings, so that no source waits."""
        tools = change.tools if change else {stage: stage.tools for stage in self._active}
        # Directions come last, since another process may be compiling them.
        for stage in sorted(tools, key=lambda stage: isinstance(stage, Directions)):
            stage.warm_up(tools[stage])

    def commit(self, change: Change) -> int:
        """Make the change that was prepared last. Return the first sample that has it."""
        if self._now and change.laid_out_at_hz is None and self._now.laid_out_at_hz:
            change = self._again(change)  # the stream has begun meanwhile
        settings = change.setup.settings
        if settings.frames.samples != self._framer.length:
            self._owed = [*itertools.chain(*self._process(self._framer.flush()))]
            self._framer.length = settings.frames.samples
        for place, stage in enumerate(self._stages):
            held: Iterable[Span] = ()
            if stage in change.tools:
                held = stage.commit(change.tools[stage])
            elif change.tables[stage] is None and stage in self._active:
                held = stage.flush()
            later = [each for each in self._stages[place + 1 :] if each in self._active]
            self._owed += itertools.chain(*self._results(held, later))
        self._active = [stage for stage in self._stages if change.tables[stage] is not None]
        self.shared.lanes.keep({INPUT, SURVEY_BAND, *settings.band_names})
        if self._now and change.told != self._now.told:
            self._seen = change.setup.stream
        self._now = change
        self._pauses.retry()
        waiting = self.stage(Bands).waiting_sample
        return self._framer.frame_sample if waiting is None else waiting

    def push(self, block: Block) -> Iterator[Result]:
        """Yield the frames that a block from the intake completes."""
        return itertools.chain.from_iterable(self.batches(block))

    def batches(self, block: Block) -> Iterator[list[Result]]:
        """Yield what `push` would, in lists of those that are ready at the same time."""
        if block.snapshots:
            beside_hz = block.lo_offset_hz
            self._seen = Expected(block.sample_rate_hz, block.center_hz - beside_hz, beside_hz)
            if not all(self._now.setup.stream[:2]):
                try:
                    self.commit(self._again(self._now))
                except InputError:
                    self._misfits += 1
                    if block.end or not self._now.setup.live or self._misfits >= _FIRST_BLOCKS:
                        raise
                    return iter(())
        return self._process(self._framer.push(block))

    def flush(self) -> Iterator[Result]:
        """Yield the last, shorter frames, and any that a stage still holds."""
        yield from itertools.chain.from_iterable(self._process(self._framer.flush()))
        yield from itertools.chain.from_iterable(self._drain())

    def _process_of(self, stage: Stage[Any]) -> Callable[[Span], Iterable[Span]]:
        """A live stream may come to suit a stage again, so there it pauses and does not fail."""
        return partial(self._pauses.process, stage) if self._now.setup.live else stage.process

    def _again(self, change: Change) -> Change:
        return self.prepare(replace(change.setup, stream=change.told))

    def _process(self, spans: Iterable[Span]) -> Iterator[list[Result]]:
        if self._owed:
            owed, self._owed = self._owed, []
            yield owed
        for span in spans:
            if span.flags and Flag.NEW_STREAM in span.flags:
                yield from self._drain()
                if not self._now.setup.live:
                    self.shared.lanes.clear()
            yield from self._results((span,), self._active)

    def _drain(self) -> Iterator[list[Result]]:
        for place, stage in enumerate(self._active):
            yield from self._results(stage.flush(), self._active[place + 1 :])

    def _results(self, spans: Iterable[Span], stages: list[Stage[Any]]) -> Iterator[list[Result]]:
        """Take spans through some stages. The bands of one frame come out together."""
        for stage in stages:
            spans = itertools.chain.from_iterable(map(self._process_of(stage), spans))
        ready: list[Result] = []
        for span in spans:
            if ready and ready[0].frame["sample"] != span.first:
                yield ready
                ready = []
            ready += results_of(span, self._now.setup.names_captures)
        if ready:
            yield ready

"""The sinks that a pipeline's settings ask for."""

from collections.abc import Callable, Hashable, Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

from rtbf.outputs.clips import ClipWriter
from rtbf.outputs.publisher import Publisher
from rtbf.outputs.recorder import BeamRecorder, EachRecorder, SourceRecorder, dated_stem
from rtbf.outputs.sink import Sink
from rtbf.outputs.streams import opening
from rtbf.outputs.track_log import EventLog, TrackLog
from rtbf.plan.pipeline import Plan

_Recorder = type[BeamRecorder | EachRecorder]


class Wanted(NamedTuple):
    """A sink stays attached for as long as one of the same `key` is wanted.

    `open` makes it, or raises InputError, as `check` does before any sink is opened. One that
    `may_lag` gets a thread in a live run.
    """

    key: Hashable
    open: Callable[[], Sink]
    may_lag: bool = True
    check: Callable[[], None] = lambda: None


def wanted_sinks(
    plan: Plan, has_engine: bool, unattended: bool, has_begun: bool
) -> Iterator[Wanted]:
    """Yield them. In an `unattended` run, no recording can stop it from starting or going on.

    Once a run `has_begun`, a stream neither replaces a file nor is stopped by one.
    """
    output, folder = plan.settings.output, plan.settings.output.folder
    if output.recording and folder:
        yield Wanted(("raw", folder), partial(_raw_in, folder, plan))
    if not has_engine:
        return
    if output.publish:
        yield Wanted("publish", partial(Publisher, output.publish, output.keys), may_lag=False)
    for beam in plan.settings.beams:
        is_each = plan.settings.is_many(beam)
        kind: _Recorder = EachRecorder if is_each else BeamRecorder
        if beam.record:
            recorder = partial(kind, beam.name, beam.record, plan, unattended)
            yield Wanted(("record", is_each, beam.name, beam.record), recorder)
        if beam.recording and folder:
            yield Wanted(
                ("beam", is_each, beam.name, folder),
                partial(_beam_in, kind, folder, beam.name, plan),
            )
    if output.log:
        log = output.log, output.log_bytes, output.log_files
        yield Wanted(("log", *log), partial(TrackLog, *log))
    if (events := plan.settings.events) and events.clips:
        clips = events.clips, events.clips_bytes
        yield Wanted(("clips", *clips), partial(ClipWriter, *clips))
    if events and events.log:
        log = events.log, output.log_bytes, output.log_files
        yield Wanted(("events", *log), partial(EventLog, *log))
    for stream in (each for each in plan.settings.streams if each.enabled):
        is_sole, dispensable = plan.only_streams and not unattended, unattended or has_begun
        terms = opening.Terms(
            not plan.driver.live, is_sole, dispensable, output.overwrite and not has_begun
        )
        yield Wanted(
            opening.identity(stream),
            partial(opening.open_stream, stream, terms),
            may_lag=False,
            check=partial(opening.check_stream, stream, plan, output.overwrite or dispensable),
        )


def _raw_in(folder: Path, plan: Plan) -> Sink:
    return SourceRecorder(dated_stem(folder, "raw"), plan, dispensable=True)


def _beam_in(kind: _Recorder, folder: Path, beam: str, plan: Plan) -> Sink:
    return kind(beam, dated_stem(folder, f"beam-{beam}"), plan, dispensable=True)

"""What a stage is, what it is set up from, and what all the stages share."""

import itertools
import logging
import math
from collections.abc import Callable, Container, Hashable, Iterable
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, TypeVar
from weakref import WeakValueDictionary

from rtbf.array.calibration import Calibration
from rtbf.array.calibration_between import calibration_at
from rtbf.array.front import Front
from rtbf.config.tables import Table
from rtbf.radar.pulses import RecordedPulse
from rtbf.settings.pipeline import SURVEY_BAND, PipelineSettings
from rtbf.stages.lanes import Lane, Lanes
from rtbf.stages.site import Site
from rtbf.stages.span import Flag, Span
from rtbf.stream.event import Ended
from rtbf.stream.frame import Track
from rtbf.stream.route import Pose, Route

log = logging.getLogger(__name__)

INPUT = ""  # the name of the lanes of the input itself, which no band can have
_MOST_SAID = 256
_Tools = TypeVar("_Tools")
_Made = TypeVar("_Made")


class Expected(NamedTuple):
    """The stream, as far as it is known. The receivers are `lo_offset_hz` from `center_hz`."""

    sample_rate_hz: float | None = None
    center_hz: float | None = None
    lo_offset_hz: float = 0.0


@dataclass(frozen=True)
class Setup:
    """A pipeline's settings, with the files that they name already read.

    `origin` names it in errors. The streams of a `live` source all show one scene.
    `names_captures` says that each stream is a capture, whose name its frames should carry.
    A capture that steps has `visited_hz`, the centres that its receivers were tuned to.
    `room_bytes` is how much memory it may take. Unless it `finds_bearings`, the array's
    geometry is neither used nor judged.
    """

    settings: PipelineSettings
    origin: str
    stream: Expected
    live: bool = False
    names_captures: bool = False
    calibration: Calibration | None = None
    pulse: RecordedPulse | None = None
    route: Route | None = None
    visited_hz: tuple[float, ...] = ()
    room_bytes: float = math.inf
    finds_bearings: bool = True

    def fronts(self, site: Site) -> dict[str, Front]:
        """Return each band's front for the stream that is expected, with every channel working."""
        center_hz = self.stream.center_hz or site.laid_out_at_hz
        centers_hz = dict.fromkeys(self.settings.band_names or [SURVEY_BAND], center_hz)
        bands = self.settings.bands or self.settings.stream_bands
        for band in bands if self.stream.center_hz else ():
            centers_hz[band.name] = max(band.center_hz or center_hz + (band.offset_hz or 0), 1.0)
        spares = self.settings.spare_channels
        tuned_hz = center_hz + self.stream.lo_offset_hz
        calibration = self.calibration and calibration_at(self.calibration, tuned_hz)
        return {
            name: site.front(hz, (), None, calibration, spares.get(name))
            for name, hz in centers_hz.items()
        }


class Shared:
    """What the stages of one engine have in common.

    `sampled_beams` names the beams whose samples are wanted, and `pose_of` tells where the vehicle
    was in the middle of a frame: both are for the engine's owner to set. `steering_deg` is where
    the subarrays should now point, and `tracks` are those that they may follow. `calibration` is
    the one in force, and `reasons` has the latest that was given for each flag.
    The owner takes the events that have `ended`.
    """

    def __init__(self) -> None:
        self.lanes = Lanes()
        self.track_ids = itertools.count(1)
        self.sampled_beams: Container[str] = ()
        self.pose_of: Callable[[Span], Pose] = lambda _: Pose()
        self.steering_deg: tuple[float, float] | None = None
        self.tracks: list[Track] = []
        self.calibration: Calibration | None = None
        self.reasons: dict[str, str] = {}
        self.ended: list[Ended] = []
        self._said: set[str] = set()

    def take_ended(self) -> list[Ended]:
        """Return the events that have ended since the last call."""
        ended, self.ended = self.ended, []
        return ended

    def input_lane(self, span: Span) -> Lane:
        """Return the lane for what is learned of the whole input at a span's tuning."""
        return self.lanes.at(INPUT, span.tuning.center_hz, 0.0)

    def flagged(self, span: Span, flag: Flag, reason: str, subject: str = "") -> Span:
        """Return a span with a flag. The reason is logged once for each flag, or each subject."""
        self.reasons[flag] = reason
        if (subject or flag) not in self._said:
            self.warn_once(subject or flag, f"{flag} at {span.t_s:.3f} s: {reason}")
        return span.flagged(flag)

    def warn_once(self, subject: str, message: str) -> None:
        """Log a warning, unless there has been one on this subject."""
        if isinstance(subject, Flag):
            self.reasons[subject] = message.partition(" s: ")[2]
        if subject not in self._said and len(self._said) < _MOST_SAID:
            self._said.add(subject)
            log.warning(message)


class Stage(Generic[_Tools]):
    """One step of the engine, for as long as that runs. What it learns goes in a span's lane.

    Its table is the few settings that it depends on. Whenever that differs, `prepare` makes its
    tools in any thread, and `commit` takes them up between two spans.

    If `process` raises InputError on a live stream, the stage is paused until that changes. One
    that copes by itself with a stream that does not suit it says so in `problem`.
    """

    tools: _Tools
    problem: str | None = None

    def __init__(self, shared: Shared) -> None:
        self.shared = shared

    def table_of(self, setup: Setup, site: Site) -> Any:
        """Return all that it depends on, or None if it has nothing to do."""
        raise NotImplementedError

    def prepare(self, table: Any) -> _Tools:
        """Check a table and build its tools, changing nothing. InputError refuses it."""
        return table

    def warm_up(self, tools: _Tools) -> None:
        """Compile and import all that `process` will need, changing nothing."""

    def commit(self, tools: _Tools) -> Iterable[Span]:
        """Take up new tools, and return any spans that were held back and cannot wait."""
        self.tools = tools
        return ()

    def process(self, span: Span) -> Iterable[Span]:
        """Yield the spans that follow from one. Each goes through the later stages at once.

        So a stage whose next frame depends on their results yields frames one by one.
        """
        raise NotImplementedError

    def paused(self, span: Span) -> Iterable[Span]:
        """Return what the later stages get in place of what `process` would have made."""
        return (span,)

    def flush(self) -> Iterable[Span]:
        """Return the spans that are held back. Nothing more will follow them."""
        return ()


@dataclass(frozen=True, eq=False)
class Recipe(Generic[_Made]):
    """Builds something once for each front. It is kept while both front and recipe are."""

    _build: Callable[..., _Made]
    _arguments: tuple[Any, ...]

    @classmethod
    def of(cls, build: Callable[..., _Made], *arguments: Any) -> "Recipe[_Made]":
        """Return the recipe for `build(*arguments, front)`: one in use, if it is the same."""
        key = build, *(repr(each) if isinstance(each, Table) else each for each in arguments)
        return _RECIPES.setdefault(key, cls(build, arguments))

    def on(self, front: Front) -> _Made:
        """Return what it makes of a front."""
        try:
            return front.made[self]
        except KeyError:
            made = front.made[self] = self._build(*self._arguments, front)
            return made


_RECIPES: WeakValueDictionary[Hashable, Recipe[Any]] = WeakValueDictionary()

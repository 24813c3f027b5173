"""One beam in one lane, from frame to frame: where it points, its weights, and its report."""

import itertools
import math
from collections.abc import Iterator
from weakref import WeakKeyDictionary

from rtbf.beam.following import Air, Latch, Target, in_sector
from rtbf.beam.former import BeamFormer, BeamSolution
from rtbf.beam.listener import Heard, Listener, Order, Reception
from rtbf.beam.pointing import Pointing, with_ranges
from rtbf.beam.product import ProductFormer
from rtbf.beam.quality import BeamFlag
from rtbf.beam.subbands import SubbandFormer
from rtbf.ndarrays import ComplexArray
from rtbf.settings.beams import BeamSettings
from rtbf.stages.beam_samples import Sampler
from rtbf.stages.formers import Former
from rtbf.stages.span import Span
from rtbf.stages.training import Lessons
from rtbf.stream.frame import BeamReport
from rtbf.track.emitters import Emitter

_MOST_EACH = 16
_EACH_LASTS_S = 30.0  # of silence
_OUTPUT_KEYS = {"freeze", "record", "recording"}


class Beam:
    """`solution` is None while it cannot be formed. A beam of "each" is given its `emitter`."""

    def __init__(self, settings: BeamSettings, name: str, emitter: Emitter | None = None) -> None:
        self.settings, self.name, self._own = settings, name, emitter
        self.solution: BeamSolution | None = None
        self.sampler = Sampler()
        self.pointing = Pointing(*settings.pointing)
        self._listener = Listener(settings.protect_width_deg)
        self._nulls: dict[int, tuple[Latch, tuple[float, float] | None]] = {}
        self._heard: tuple[Reception | None, Air] = None, Air([])
        self._last: tuple[ComplexArray, object] | None = None  # weights, and what they suit

    def adopt(self, settings: BeamSettings) -> None:
        """Go on under new settings, keeping all that they do not overrule."""
        if settings.pointing != self.pointing.told:
            self.pointing = Pointing(*settings.pointing)
        if any(
            new != old and new[0] not in _OUTPUT_KEYS
            for new, old in zip(settings, self.settings, strict=False)
        ):
            self._last = None
        self._listener.protect(settings.protect_width_deg)
        self.settings = settings

    def form(
        self, former: Former | None, frame: Span, lessons: Lessons | None, is_radars: bool
    ) -> BeamReport:
        """Point and form the beam, and return its entry in the frame."""
        settings, tracks = self.settings, frame.found.tracks[0]
        heard, air = lessons.whole(settings) if lessons else (None, Air(tracks))
        suits = frame.found.front.kept.tobytes(), frame.tuning.steering_deg
        held = self._last[0] if settings.freeze and self._last and self._last[1] == suits else None
        if is_radars:
            self.pointing.follow(with_ranges(tracks))
        elif held is None:
            self._point(air)
        reception = None
        if former and lessons and heard and (len(frame.samples) or settings.subbands == 1):
            reception = self._receive(former, lessons, heard, air, held)
            self._last = reception.solution.weights, suits
        self.solution = reception.solution if reception else None
        self._heard = reception, air
        return self._report(reception, air, frame.tuning.full_scale)

    def antenna_sinr_db(self, channels: int) -> float | None:
        """Return the SINR that its wanted signal had on the average channel, in the last frame."""
        reception, air = self._heard
        if not (reception and reception.sinr_db is not None and (training := air.training)):
            return None
        levels, source = training.powers * training.mixture.sizes, reception.source
        is_known = source is not None and source in training.on_air
        own = (
            float(levels[source.column]) if source and is_known else 10 ** (reception.sinr_db / 10)
        )
        return 10 * math.log10(max(own, 1e-30) / (channels + levels.sum() - own * is_known))

    def _point(self, air: Air) -> None:
        settings, pointing = self.settings, self.pointing
        target: Target | None = None
        if self._own:
            target = next((t for t in air.emitters if t.key is self._own), None)
        elif pointing.told[2] is not None:
            among = None if settings.adapt == "none" else air.emitters
            target = pointing.find(
                air, air.emitters + air.faint if settings.adapt == "gsc" else among
            )
        if target and settings.is_blind:
            pointing.emitter = target.source.emitter if target.source else pointing.emitter
        elif target:
            pointing.turn_to(target)
        if air.training and pointing.emitter not in (None, *air.training.memory.emitters):
            pointing.emitter = None
        self._nulls = {n: self._nulls.get(n) or (Latch(n), None) for n in settings.nulls_follow}
        for number, (latch, _) in self._nulls.items():
            if target := latch.find(air):
                az_deg, el_deg = target.direction_deg
                self._nulls[number] = latch, (az_deg, settings.el_deg if el_deg is None else el_deg)

    def _receive(
        self, former: Former, lessons: Lessons, heard: Heard, air: Air, held: ComplexArray | None
    ) -> Reception:
        look_deg = self.pointing.az_deg, self.pointing.el_deg
        order = Order(None if self.settings.is_blind else look_deg, self.pointing.emitter, held)
        if isinstance(former, BeamFormer | SubbandFormer):
            parts = (
                lessons.parts(self.settings, former) if isinstance(former, SubbandFormer) else []
            )
            whole = former.central if isinstance(former, SubbandFormer) else former
            nulls_deg = [null_deg for _, null_deg in self._nulls.values() if null_deg]
            for each in (whole, *(own for own, _ in parts)):
                each.moving_nulls_deg = nulls_deg
            return self._listener.listen(whole, heard, order, parts)
        # The other formers neither adapt nor learn, so their weights are only judged.
        solution = former.form(heard.covariance, heard.snapshots, *look_deg, lessons.sources_deg)
        if isinstance(former, ProductFormer):  # whose output is no sum of signal and noise
            return Reception(solution, None, BeamFlag(0), None, None)
        order = order._replace(held=solution.weights if held is None else held)
        reception = self._listener.listen(lessons.plain, heard, order)
        return reception._replace(solution=solution) if held is None else reception

    def _report(self, reception: Reception | None, air: Air, full_scale: float) -> BeamReport:
        solution, is_blind, track = self.solution, self.settings.is_blind, None
        power = solution.power / full_scale**2 if solution else 0.0
        if reception and reception.source:
            track = air.paired.get(reception.source)
        elif reception and reception.response is not None:
            track = air.track_near(reception.response)
        flags = reception.flags if reception else BeamFlag.NO_SIGNAL
        return {
            "name": self.name,
            "az_deg": None if is_blind else self.pointing.az_deg,
            "el_deg": None if is_blind else self.pointing.el_deg,
            "power_db": 10 * math.log10(power) if power > 0 else None,
            "monopulse_ratio": solution.monopulse_ratio if solution else None,
            "monopulse_az_deg": solution.monopulse_az_deg if solution else None,
            "monopulse_el_ratio": solution.monopulse_el_ratio if solution else None,
            "monopulse_el_deg": solution.monopulse_el_deg if solution else None,
            "sinr_db": reception.sinr_db if reception else None,
            "track": track["id"] if track else None,
            "flags": [str(flag.name).lower() for flag in flags] if flags else [],
        }


class Each:
    """A beam for each emitter, from its first frame until it has long been silent.

    An emitter that comes back gets its name again. `numbers` are shared with the other lanes.
    """

    def __init__(self, numbers: Iterator[int]) -> None:
        self.beams: dict[Emitter, Beam] = {}
        self._numbers = numbers
        self._named: WeakKeyDictionary[Emitter, int] = WeakKeyDictionary()

    def update(self, settings: BeamSettings, air: Air) -> None:
        """Start and end beams, given who is on the air."""
        if (training := air.training) is None:
            return
        for target in sorted(in_sector(air.emitters, settings.follow_range_deg), key=_weakness):
            assert target.source is not None
            if (emitter := target.source.emitter) not in self.beams:
                number = self._named[emitter] = self._named.get(emitter) or next(self._numbers)
                self.beams[emitter] = Beam(settings, f"{settings.name}/{number}", emitter)
        gone = {t.key for t in air.emitters if not in_sector([t], settings.follow_range_deg)}
        alive = (
            emitter
            for emitter in sorted(self.beams, key=lambda each: (-each.last_s, -each.power))
            if training.t_s - emitter.last_s <= _EACH_LASTS_S
            and emitter in training.memory.emitters
            and emitter not in gone
        )
        kept = set(itertools.islice(alive, _MOST_EACH))
        self.beams = {emitter: beam for emitter, beam in self.beams.items() if emitter in kept}


def _weakness(target: Target) -> float:
    return -target.level_db

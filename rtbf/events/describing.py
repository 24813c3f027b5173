"""From what the detector hears to events, each with its bearing and its emitter."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np

from rtbf.array.angles import compass_deg
from rtbf.array.front import Front
from rtbf.events import thresholds as limit
from rtbf.events.detector import Heard
from rtbf.events.identity import Identities, Sighting
from rtbf.events.looks import Look, Measured, unit
from rtbf.ndarrays import ComplexArray, IntArray
from rtbf.stream.event import EVENT_VERSION, Event
from rtbf.stream.frame import Detection, StationReport
from rtbf.track.emitters import Emitter, Response, distance


class Moment(NamedTuple):
    """What held over some time. `heading_deg` is None where north is not known."""

    flags: frozenset[str]
    heading_deg: float | None
    station: StationReport | None
    heading_sigma_deg: float


class Surroundings(Protocol):
    """What the array is and does, at any frequency and at any recent time."""

    def front(self, frequency_hz: float) -> Front:
        """Return the front to use at a frequency."""

    def find(
        self, front: Front, covariance: ComplexArray, snapshots: float, bandwidth_hz: float
    ) -> list[Detection]:
        """Return at least one source in a covariance of the front's outputs, if any is in view."""

    def moment(self, since_s: float, until_s: float) -> Moment:
        """Return the flags of all of some time, and the station at its middle."""


@dataclass
class _OnAir:
    """`look` is of the first part, for as long as the response stayed near to `first`."""

    emitter: Emitter
    first: Response
    look: Look
    moment: Moment
    flags: set[str] = field(default_factory=set)
    found: Detection | None = None
    has_grown: bool = False


class Describer:
    """Describes what one detector hears. Its first sample is at `t_s`, about `center_hz`.

    `working` numbers the detector's channels among all of the array's `channels`. `known_id` gives
    the id that a new emitter already has elsewhere, if any.
    """

    def __init__(
        self,
        band: str,
        t_s: float,
        center_hz: float,
        working: IntArray,
        channels: int,
        surroundings: Surroundings,
        identities: Identities,
        known_id: Callable[[Sighting], int | None] = lambda _: None,
    ) -> None:
        self._band, self._t_s, self._center_hz = band, t_s, center_hz
        self._spread = np.eye(channels, dtype=np.complex128)[:, working]
        self._around, self._identities, self._known_id = surroundings, identities, known_id
        self._on_air: dict[object, _OnAir] = {}
        places_wl = surroundings.front(center_hz).all_centers_wl
        self._size_wl = max(float(np.ptp(places_wl, axis=0).max()), 0.5)

    def take(self, heard: Heard) -> Event | None:
        """Learn from a look, and return the event if its transmission has ended."""
        on_air = self._on_air.get(heard.key)
        moment = self._around.moment(self._t_s + heard.since_s, self._t_s + heard.until_s)
        center_hz, measured = self._center_hz + heard.offset_hz, None
        # The last few rows of a long transmission add nothing.
        if heard.look and not (on_air and heard.until_s - heard.since_s < 0.05):
            measured = heard.look.measure()
            on_air = self._learn(heard, heard.look, measured, moment, on_air)
        if on_air is None:
            return None
        on_air.flags |= moment.flags
        if heard.ending is None:
            self._on_air[heard.key] = on_air
            return None
        self._on_air.pop(heard.key, None)
        ending, look = heard.ending, on_air.look
        if on_air.has_grown or not measured:
            measured = look.measure()
        if on_air.has_grown:
            on_air.found = self._direction(look, measured, center_hz, heard.bandwidth_hz)
        is_overlapped = look.is_shared or measured.impurity > limit.OVERLAPPED
        flags = on_air.flags | {"cut"} if ending.cut else on_air.flags
        found, heading_deg = on_air.found, on_air.moment.heading_deg
        error_deg = on_air.moment.heading_sigma_deg
        event: Event = {
            "v": EVENT_VERSION,
            "emitter": on_air.emitter.id,
            "band": self._band,
            "t": self._t_s + heard.start_s,
            "duration_s": heard.until_s - heard.start_s,
            "utc_ns": None,
            "center_hz": center_hz,
            "bandwidth_hz": heard.bandwidth_hz,
            "az_deg": found["az_deg"] if found else None,
            "el_deg": found["el_deg"] if found else None,
            "bearing_deg": None,
            "sigma_deg": math.hypot(found["sigma_deg"], error_deg) if found else None,
            "also": found["also"] if found else [],
            "snr_db": 10 * math.log10(max(ending.density / measured.noise, 1e-3)),
            "clip": None,
            "flags": sorted(flags | {"overlapped"} if is_overlapped else flags),
        }
        if found and heading_deg is not None:
            event["bearing_deg"] = compass_deg(heading_deg + found["az_deg"])
        if on_air.moment.station:
            event["station"] = on_air.moment.station.copy()
        return event

    def keep(self, keys: Iterable[object]) -> None:
        """Forget the transmissions that came to nothing."""
        self._on_air = {key: self._on_air[key] for key in keys if key in self._on_air}

    def _learn(
        self, heard: Heard, look: Look, measured: Measured, moment: Moment, on_air: _OnAir | None
    ) -> _OnAir:
        center_hz = self._center_hz + heard.offset_hz
        found = self._direction(look, measured, center_hz, heard.bandwidth_hz)
        matrix, (vector, error, blur) = self._matrix(center_hz), measured.response
        vector = matrix @ vector
        if len(blur):  # signals on one carrier can move together for as long as they overlap
            blur = blur @ matrix.T / np.linalg.norm(vector)
            blur *= max(1, limit.CORRELATION * math.sqrt(look.snapshots))
            blur /= np.maximum(np.linalg.norm(blur, axis=1, keepdims=True), 1)
            error += limit.IMPURITY / 4  # nor are the others' responses exact
        error += min(measured.impurity, limit.OVERLAPPED) / 4
        new = Sighting(
            Response(unit(vector), error, blur),
            self._t_s + (heard.since_s + heard.until_s) / 2,
            center_hz,
            moment.heading_deg or 0.0,
            (found["az_deg"], found["el_deg"] or 0.0) if found else None,
            heard.until_s - heard.start_s if heard.ending else None,
            center_hz * limit.SAME_SIZE_WL / self._size_wl,
        )
        if on_air is None:
            emitter, is_new = self._identities.identify(new, self._steering)
            emitter.id = (is_new and self._known_id(new)) or emitter.id
            return _OnAir(emitter, new.response, look, moment, found=found)
        self._identities.follow(on_air.emitter, new, self._steering)
        errors = on_air.first.whole_error + new.response.whole_error
        if distance(on_air.first, new.response) > limit.STILL + 6 * errors and not look.is_shared:
            on_air.flags.add("moving")
        elif "moving" not in on_air.flags:
            on_air.look, on_air.has_grown = on_air.look.plus(look), True
        return on_air

    def _matrix(self, center_hz: float) -> ComplexArray:
        matrix = self._around.front(center_hz).matrix
        return self._spread if matrix is None else matrix @ self._spread

    def _steering(self, az_deg: float, el_deg: float, center_hz: float) -> ComplexArray:
        return self._around.front(center_hz).array.steering(az_deg, el_deg)

    def _direction(
        self, look: Look, measured: Measured, center_hz: float, bandwidth_hz: float
    ) -> Detection | None:
        """Of several sources in shared cells, its own is the loudest in the beam that heard it."""
        front, matrix = self._around.front(center_hz), self._matrix(center_hz)
        covariance = matrix @ look.covariance @ matrix.conj().T
        sources = self._around.find(front, covariance, max(look.snapshots, 1.0), bandwidth_hz)
        if len(sources) < 2 or not look.is_shared:
            return sources[0] if sources else None
        beam = np.linalg.pinv(matrix).conj().T @ measured.beam

        def loudness(source: Detection) -> float:
            response = front.array.steering(source["az_deg"], source["el_deg"] or 0.0)
            return abs(np.vdot(beam, response)) ** 2 * 10 ** ((source["snr_db"] or 0.0) / 10)

        return max(sources, key=loudness)

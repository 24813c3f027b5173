"""The edge of the engine, where spans become the maps that programs get."""

from dataclasses import dataclass, field

from rtbf.stages.span import Span, published
from rtbf.stream.block import Block
from rtbf.stream.frame import FRAME_VERSION, Frame

_MOST_KEPT_BYTES = 1 << 18  # of a band's samples, since sinks keep results of every band


@dataclass(slots=True)
class Result:
    """A frame, with the samples of those beams that were asked for, by name."""

    frame: Frame
    beams: dict[str, Block] = field(default_factory=dict)
    _span: Span | None = None
    _index: int = 0

    @property
    def span(self) -> Span | None:
        """What it was made from, if it has come straight from the engine.

        Its samples hold only until the engine takes its next block, and a band's may be gone.
        """
        return self._span and self._span.part(self._index)


def results_of(span: Span, names_captures: bool) -> list[Result]:
    """Return a result for each frame of a span that has been through all the stages."""
    found, clock, flags, seqs = span.found, span.clock, published(span.flags), span.lane.seqs
    model: Frame = {
        "v": FRAME_VERSION,
        "seq": 0,
        "band": span.band.name,
        "center_hz": span.center_hz,
        "sample": 0,
        "samples": span.length,
        "t": 0.0,
        "utc_ns": None,
        "lost_samples": span.lost_samples,
        "flags": [],
        "detections": [],
        "tracks": [],
        "beams": [],
    }
    if span.station:
        model["station"] = span.station
    if span.band.bandwidth_hz:
        model["bandwidth_hz"] = span.band.bandwidth_hz
    if names_captures:
        model["capture"] = span.stream
    if span.band.bandwidth_hz and span.samples.nbytes > _MOST_KEPT_BYTES:
        span = span._replace(samples=span.samples[:0].copy())
    results, tracks = [], found.tracks or [[] for _ in span.starts]  # their stage may be paused
    for index, sample in enumerate(span.starts):
        frame = model.copy()
        frame["seq"], frame["sample"], frame["t"] = next(seqs), sample, clock.time_s(sample)
        frame["flags"], frame["beams"] = [*flags], []
        frame["detections"], frame["tracks"] = found.detections[index], tracks[index]
        results.append(Result(frame, {}, span, index))
    if clock.utc or span.station or found.beams:
        for index, result in enumerate(results):
            frame = result.frame
            frame["utc_ns"] = clock.utc_ns(frame["sample"])
            if span.station:
                frame["station"] = span.station.copy()
            for report, _, block, _ in found.beams[index] if found.beams else ():
                frame["beams"].append(report)
                if block:
                    result.beams[report["name"]] = block
    return results

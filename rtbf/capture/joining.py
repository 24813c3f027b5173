"""Captures played side by side as the channels of one."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from rtbf.capture.model import Capture, check_channels
from rtbf.errors import InputError
from rtbf.ndarrays import Samples


def join_channels(name: str, parts: Sequence[Capture]) -> Capture:
    """Return one capture with the channels of all the parts, as long as the shortest."""
    first = parts[0]
    channels = check_channels(name, sum(part.channels for part in parts))
    shortest = min(parts, key=lambda part: part.snapshots)
    for part in parts[1:]:
        _check_alike(first, part, shortest.snapshots)
    estimated = any(part.estimated for part in parts)
    warnings = [warning for part in parts for warning in part.warnings]
    if not estimated and any(part.snapshots > shortest.snapshots for part in parts):
        warnings.append(
            f"The channels differ in length. They play to the end of the shortest, "
            f"{shortest.name}, which has {shortest.snapshots:,} snapshots."
        )

    def chunks(size: int) -> Iterator[Samples]:
        for pieces in zip(*(even_chunks(part.chunks(size), size) for part in parts), strict=False):
            count = min(map(len, pieces))
            planes = [piece[:count].swapaxes(0, 1) for piece in pieces]
            joined = np.empty((channels, *planes[0].shape[1:]), planes[0].dtype)
            yield np.concatenate(planes, out=joined).swapaxes(0, 1)

    return replace(
        first,
        name=name,
        channels=channels,
        snapshots=shortest.snapshots,
        chunks=chunks,
        segments=tuple(each for each in first.segments if each.start < max(1, shortest.snapshots)),
        estimated=estimated,
        warnings=tuple(warnings),
    )


def even_chunks(chunks: Iterable[Samples], size: int) -> Iterator[Samples]:
    """Cut and join chunks so that all but the last hold `size` snapshots."""
    held: list[Samples] = []
    count = 0
    for chunk in chunks:
        while len(chunk):
            held.append(chunk[: size - count])
            chunk, count = chunk[size - count :], count + len(held[-1])
            if count == size:
                yield _end_to_end(held)
                held, count = [], 0
    if held:
        yield _end_to_end(held)


def _end_to_end(chunks: list[Samples]) -> Samples:
    return chunks[0] if len(chunks) == 1 else np.concatenate(chunks, dtype=chunks[0].dtype)


def _check_alike(first: Capture, other: Capture, snapshots: int) -> None:
    def timeline(capture: Capture) -> list[tuple[int, int, float | None]]:
        shared = (each for each in capture.segments if each.start < snapshots)
        return [(each.start, each.sample, each.center_hz) for each in shared]

    for what, ours, theirs in (
        ("sample type", first.datatype, other.datatype),
        ("sample rate", first.sample_rate_hz, other.sample_rate_hz),
        ("centre frequency", first.center_hz, other.center_hz),
        ("gaps or retunes", timeline(first), timeline(other)),
    ):
        if ours != theirs:
            both = f" ({ours or 'none'} and {theirs or 'none'})"
            values = "" if isinstance(ours, list) else both
            raise InputError(
                f"{first.name} and {other.name} differ in their {what}{values}, so they are not "
                "channels of one recording. Check which were named."
            )

"""Marking live blocks with the station's pose, for those who record them."""

import math
import time
from collections.abc import Callable, Iterator
from dataclasses import replace

from rtbf.array.angles import wrap_deg
from rtbf.settings.pipeline import PipelineSettings
from rtbf.stream.block import Block
from rtbf.stream.pieces import ending, pieces
from rtbf.stream.route import Pose

_LONGEST_PIECE_S = 0.05
# A pose stands until it is out by this much. The place's is about two metres.
_TURN_DEG, _MOVE_DEG = 0.5, 2e-5


class Poser:
    """`vehicle_at` gives a moving station's pose at a UTC, in seconds."""

    vehicle_at: Callable[[float], Pose] | None = None
    _pose: Pose | None = None

    def posed(self, block: Block, settings: PipelineSettings) -> Iterator[Block]:
        """Yield a block, in pieces if the station moves. A pose that it has already is kept."""
        station, heading_deg = settings.station, settings.array.heading_deg
        if not (station and block.snapshots) or (block.pose and not station.log):
            yield block
        elif self.vehicle_at is None:
            pose = station.array_pose(heading_deg, Pose())
            yield block if pose.lat_deg is None else replace(block, pose=pose)
        else:
            rate_hz = block.sample_rate_hz
            start_s = (
                block.utc_ns / 1e9 if block.utc_ns else time.time() - block.snapshots / rate_hz
            )
            for piece in pieces(block, math.ceil(_LONGEST_PIECE_S * rate_hz)):
                middle_s = start_s + (piece.sample - block.sample + piece.snapshots / 2) / rate_hz
                pose = station.array_pose(heading_deg, self.vehicle_at(middle_s))
                if self._pose is None or _differ(pose, self._pose):
                    self._pose = pose
                yield replace(piece, pose=self._pose)
            if block.end:
                yield ending(block)


def _differ(new: Pose, old: Pose) -> bool:
    for now, before, most in zip(new[:3], old[:3], (_MOVE_DEG, _MOVE_DEG, _TURN_DEG), strict=True):
        if (now is None) != (before is None) or abs(wrap_deg((now or 0) - (before or 0))) > most:
            return True
    return not old.heading_sigma_deg / 1.5 <= new.heading_sigma_deg <= old.heading_sigma_deg * 1.5

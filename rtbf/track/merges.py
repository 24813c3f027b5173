"""Sources that pass so close that the finder sees one.

That one detection lies between them, nearer the stronger, and belongs to neither. A filter that
took it would lose the rate that tells the two apart when they part, so both coast through it.
"""

import math

from rtbf.stream.frame import Detection
from rtbf.track.assignment import Pairs
from rtbf.track.target import Target
from rtbf.track.thresholds import (
    BLEND_DEG,
    CLEAR,
    DOMINANT,
    FRESH_FRAMES,
    LONGEST_PASS_S,
    MASK_DEG,
    STEADY_DUTY,
)


def resolve_merges(
    targets: list[Target], detections: list[Detection], pairs: Pairs, heading_deg: float, frame: int
) -> set[int]:
    """Take blends out of `pairs`, keep hidden targets alive, and return the indices used up."""
    blends: dict[Target, int] = {}
    spent: set[int] = set()
    present = [target for target in targets if target.duty > STEADY_DUTY]
    for lost in present:
        if lost in blends or _has_its_own(lost, pairs):
            continue
        others = (target for target in present if _may_blend(lost, target, frame))
        host = min(others, key=lambda target: _apart_deg(lost, target), default=None)
        if host is None or _apart_deg(lost, host) > BLEND_DEG:
            continue
        index = blends.get(host, _shared_detection(host, lost, detections, pairs, heading_deg))
        if index is None:
            continue
        detection = detections[index]
        weak, strong = (lost, host) if _share(lost, host) <= 0.5 else (host, lost)
        is_hosts = _has_its_own(host, pairs) and _is_clearly_of(host, lost, pairs)
        fit = strong.fit(detection, heading_deg) if _share(strong, weak) > DOMINANT else None
        if is_hosts and (fit is None or strong is lost):
            continue
        if fit is not None and host not in blends:
            if weak in pairs:
                spent.add(pairs.pop(weak)[0])
            pairs[strong] = index, fit
            if _apart_deg(weak, strong) < MASK_DEG:
                _wait_out_the_pass(weak, strong)
        elif _lies_between(host, lost, detection, heading_deg):
            blends[host] = blends[lost] = index
            _coast_through(host, lost, detection, heading_deg, frame)
    spent.update(pairs.pop(target)[0] for target in blends if target in pairs)
    return spent | set(blends.values())


def _may_blend(lost: Target, other: Target, frame: int) -> bool:
    """Stations that take turns do not, and nor do two that have both fallen silent."""
    is_one_on = frame - max(lost.touched_frame, other.touched_frame) <= FRESH_FRAMES
    return other is not lost and is_one_on and lost.was_on_with(other)


def _has_its_own(target: Target, pairs: Pairs) -> bool:
    return target in pairs and not target.is_vague(pairs[target][1])


def _towards(target: Target, other: Target) -> tuple[float, float]:
    return target.motion.miss(other.motion.bearing_deg, other.motion.el_deg)


def _apart_deg(target: Target, other: Target) -> float:
    return math.hypot(*_towards(target, other))


def _share(target: Target, other: Target) -> float:
    """Return the target's share of the pair's power."""
    if target.snr_db is None or other.snr_db is None:
        return 0.5
    return 0.5 + 0.5 * math.tanh((target.snr_db - other.snr_db) * math.log(10) / 20)


def _shared_detection(
    host: Target, lost: Target, detections: list[Detection], pairs: Pairs, heading_deg: float
) -> int | None:
    """Return the host's detection, or else the sharpest between the two that no other has."""
    if _has_its_own(host, pairs):
        return pairs[host][0]
    taken = {index for target, (index, _) in pairs.items() if target not in (host, lost)}
    between = (
        index
        for index, detection in enumerate(detections)
        if index not in taken and _lies_between(host, lost, detection, heading_deg)
    )
    return min(between, key=lambda index: detections[index]["sigma_deg"], default=None)


def _is_clearly_of(host: Target, lost: Target, pairs: Pairs) -> bool:
    """Whether the host's detection is far likelier to be of it alone than of the two together."""
    _, across, up, across_var, up_var, _ = pairs[host][1]
    share, evidence = _share(lost, host), 0.0
    for axis, miss, variance, apart in zip(
        host.motion.axes, (across, up), (across_var, up_var), _towards(host, lost), strict=False
    ):
        spread = axis.angle_var + axis.jitter_var + variance
        evidence += ((miss - share * apart) ** 2 - miss**2) / spread
    return evidence > CLEAR


def _lies_between(host: Target, lost: Target, detection: Detection, heading_deg: float) -> bool:
    ways_deg = (math.hypot(*each.nearest_lobe(detection, heading_deg)[:2]) for each in (host, lost))
    detour_deg = (sum(ways_deg) - _apart_deg(host, lost)) / 2
    axis = host.motion.across
    spread = axis.angle_var + axis.jitter_var + host.slack_var + detection["sigma_deg"] ** 2
    return detour_deg * detour_deg <= 2 * CLEAR * spread


def _coast_through(
    host: Target, lost: Target, detection: Detection, heading_deg: float, frame: int
) -> None:
    """Keep the blend between the two by moving them together, which leaves their order alone."""
    across, up, _ = host.nearest_lobe(detection, heading_deg)
    apart = _towards(host, lost)
    leeway_deg = 3 * math.sqrt(detection["sigma_deg"] ** 2 + host.motion.across.jitter_var)
    shifts = [
        miss - min(max(miss, min(end, 0.0) - leeway_deg), max(end, 0.0) + leeway_deg)
        for miss, end in zip((across, up), apart, strict=True)
    ]
    for target, other in ((host, lost), (lost, host)):
        _wait_out_the_pass(target, other)
        for axis, shift in zip(target.motion.axes, shifts, strict=False):
            axis.angle += shift
        target.motion.settle()
        target.blur_var = max(target.blur_var, (math.hypot(*apart) / 4) ** 2)
        target.touched_frame = frame
    # One of them is surely there. Always crediting the same one lets a duplicate end.
    (lost if lost.heard_s > host.heard_s else host).heard_s = host.t_s


def _wait_out_the_pass(hidden: Target, other: Target) -> None:
    """If the two are closing, keep `hidden` until they are well apart on the other side."""
    closing = closing_var = 0.0
    apart = _towards(hidden, other)
    for own, its, way in zip(hidden.motion.axes, other.motion.axes, apart, strict=False):
        closing += (own.rate - its.rate) * way
        closing_var += (own.rate_var + its.rate_var) * way * way
    if closing > math.sqrt(closing_var):
        until_s = hidden.t_s + 2 * math.hypot(*apart) ** 2 / closing
        if until_s - hidden.hit_s < LONGEST_PASS_S:
            spare_s = (until_s - hidden.hit_s) / 2
            hidden.hidden_until_s = max(hidden.hidden_until_s, until_s + spare_s)

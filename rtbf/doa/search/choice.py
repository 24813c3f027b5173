"""Which of a source's possible directions lie in view, and which of them to report."""

import math

from rtbf.array.angles import wrap_deg
from rtbf.array.manifold import Manifold
from rtbf.array.respond import respond
from rtbf.array.view import View
from rtbf.doa.search.linear import inner
from rtbf.doa.search.sphere import Vector, angles_rad, row_of
from rtbf.doa.thresholds import TIE
from rtbf.jit import compiled, internal, leaf
from rtbf.ndarrays import ComplexArray, FloatArray

# The middle and half-width of the azimuths in view, then of the elevations, in radians.
Window = tuple[float, float, float, float]

# What a row of results is: a source in view, another direction for the last such source, or a
# source out of view.
SOURCE, ALSO, UNSEEN = 0.0, 1.0, 2.0

_EDGE_RAD = math.radians(1)

_wrap_deg = internal(wrap_deg)


def window_of(view: View) -> Window:
    """Return a view in the form that compiled code takes."""
    left, right = map(math.radians, view.az_range_deg)
    low, high = map(math.radians, view.el_range_deg or (0, 0))
    return (left + right) / 2, (right - left) / 2, (low + high) / 2, (high - low) / 2


@compiled
def nearest_in_view(window: Window, direction: Vector) -> tuple[float, float]:
    """Return `into_view`'s azimuth and elevation, to a caller in Python."""
    az_rad, el_rad, _ = into_view(window, direction)
    return az_rad, el_rad


@internal
def into_view(window: Window, direction: Vector) -> tuple[float, float, float]:
    """Return the nearest azimuth and elevation in view, and the arc to there from a direction."""
    az_rad, el_rad = angles_rad(direction)
    az_middle, az_half, el_middle, el_half = window
    turn = az_rad - az_middle
    turn -= math.tau * math.floor(turn / math.tau + 0.5)
    az_move = min(max(turn, -az_half), az_half) - turn
    el_move = min(max(el_rad, el_middle - el_half), el_middle + el_half) - el_rad
    return az_rad + az_move, el_rad + el_move, abs(az_move) * math.cos(el_rad) + abs(el_move)


@leaf
def choose(
    array: Manifold,
    window: Window,
    found: FloatArray,
    margin: float,
    sigma: float,
    response: ComplexArray,
) -> tuple[int, float]:
    """Return the row of `found` to report, or -1 if none is in view, and the array's power gain.

    The best fit wins. A tie goes to the direction in which the channels are clearly most sensitive,
    as in a subarray's main beam, and then to the one nearest boresight. Two directions equally far
    from boresight would swap with the noise, so the right-hand one has a start of two sigma.
    `response` is (1, channels), to work in.
    """
    slack_rad = min(2 * sigma, _EDGE_RAD)
    best, best_cost, best_gain, best_off_rad = -1, math.inf, 0.0, 0.0
    for row in range(len(found)):
        direction = row_of(found, row)
        az_rad, el_rad, outside_rad = into_view(window, direction)
        if outside_rad > slack_rad + 1e-6:
            continue
        respond(array, az_rad, el_rad, response)
        gain, cost = inner(response, 0, response, 0).real, found[row, 3]
        off_rad = math.atan2(math.sqrt(direction[0] ** 2 + direction[2] ** 2), direction[1])
        off_rad -= math.copysign(slack_rad, direction[0]) + 1e-6 * direction[2]
        if outside_rad > 1e-6:
            off_rad += math.tau
        if abs(cost - best_cost) > TIE * margin:
            better = cost < best_cost
        elif abs(gain - best_gain) > 0.1 * best_gain:
            better = gain > best_gain
        else:
            better = off_rad < best_off_rad
        if better:
            best, best_cost, best_gain, best_off_rad = row, cost, gain, off_rad
    return best, best_gain


@leaf
def write_rows(
    window: Window, found: FloatArray, best: int, margin: float, figures: Vector, rows: FloatArray
) -> int:
    """Start `rows` with a source and its other directions in view, and return how many they are.

    `best` is from `choose`. `figures` is the two deviations, in radians, and the SNR in dB.
    """
    used = 0
    for turn in range(len(found) if best >= 0 else 1):
        index = (max(best, 0) + turn) % len(found)
        az_rad, el_rad, outside_rad = into_view(window, row_of(found, index))
        if turn == 0 or (outside_rad < 1e-6 and found[index, 3] < found[best, 3] + margin):
            rows[used, 0] = UNSEEN if best < 0 else ALSO if turn else SOURCE
            rows[used, 1] = _wrap_deg(math.degrees(az_rad))
            rows[used, 2], rows[used, 3] = math.degrees(el_rad), math.degrees(figures[0])
            rows[used, 4], rows[used, 5] = math.degrees(figures[1]), figures[2]
            used += 1
    return used


@leaf
def copy_rows(rows: FloatArray, first: int, count: int, into: FloatArray, place: int) -> None:
    """Copy `count` rows from `first` on to `into[place:]`."""
    for row in range(count):
        for column in range(6):
            into[place + row, column] = rows[first + row, column]

"""Naming swapped cables, from references at two angles or more."""

import itertools
import math

import numpy as np

from rtbf.calibrate.models import common_gains, errors_of
from rtbf.calibrate.thresholds import (
    CLEAR_MISFIT_DEG,
    CLOSELY_EXPLAINED_SHARE,
    EXPLAINED_SHARE,
    LEAST_MISFIT_DEG,
)
from rtbf.ndarrays import ComplexArray, FloatArray, IntArray

_SUSPECTS = 16


def likelier_orders(received: ComplexArray, expected: ComplexArray) -> list[IntArray]:
    """Return the orders of channels that fit far better than the present one, best first.

    Both arguments are (angles, channels). In an order, channel n is cabled to element `order[n]`.
    One angle cannot show a swap, since any order then passes for a set of phases.
    """
    errors_deg = _errors_deg(received, expected)
    misfit_deg = math.sqrt(np.mean(errors_deg**2))
    if misfit_deg < LEAST_MISFIT_DEG:
        return []
    straight = np.arange(received.shape[1])
    orders = {tuple(straight[::-1]), tuple(np.roll(straight[::-1], 1))}
    for first, second in itertools.combinations(np.argsort(-errors_deg)[:_SUSPECTS], 2):
        order = straight.copy()
        order[[first, second]] = second, first
        orders.add(tuple(order))
    misfits_deg = {
        order: math.sqrt(np.mean(_errors_deg(received, expected[:, order]) ** 2))
        for order in sorted(orders)
    }
    share = EXPLAINED_SHARE if misfit_deg > CLEAR_MISFIT_DEG else CLOSELY_EXPLAINED_SHARE
    enough_deg = min(share * misfit_deg, 1.5 * min(misfits_deg.values()) + 1)
    fitting = [order for order in misfits_deg if misfits_deg[order] < enough_deg]
    return [np.array(order) for order in sorted(fitting, key=misfits_deg.__getitem__)]


def hidden_swap(expected: ComplexArray) -> tuple[int, int] | None:
    """Return two channels whose swap these (angles, channels) amplitudes would not show clearly."""
    phases = expected / np.abs(expected)
    angles, channels = phases.shape
    alike = np.triu(np.abs(phases.conj().T @ phases) / angles, 1)
    first, second = np.unravel_index(alike.argmax(), alike.shape)
    spread_deg = math.degrees(math.acos(min(alike.max(), 1.0)))
    is_clear = spread_deg * math.sqrt(2 / channels) > CLEAR_MISFIT_DEG
    return None if is_clear else (int(first), int(second))


def describe_order(order: IntArray) -> str:
    """Say in words how an order differs from the straight one."""
    moved = np.flatnonzero(order != np.arange(len(order)))
    if len(moved) == 2:
        return f"the cables of channels {moved[0]} and {moved[1]} are swapped"
    return "the cables are in reverse order" + (", from channel 1 on" if order[0] == 0 else "")


def _errors_deg(received: ComplexArray, expected: ComplexArray) -> FloatArray:
    """Return each channel's rms phase error, given the best gains."""
    ratios = received / expected
    return np.degrees(np.sqrt(np.mean(errors_of(ratios / common_gains(ratios)).imag ** 2, axis=0)))

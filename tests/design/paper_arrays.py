"""The papers' arrays, and patterns worked out apart from rtbf."""

import tomllib
from pathlib import Path

import numpy as np

import rtbf

EXAMPLES = Path(__file__).parents[2] / "pipelines" / "designs"
DISC = {"layout": "disc", "radius_wl": 7.88, "spacing_wl": 0.5}
DISH = {
    "diameter_wl": 100,
    "focal_length_wl": 100,
    "offset_wl": 60,
    "feed_shape": [9, 9],
    "feed_spacing_wl": 0.75,
}
X_40 = (np.arange(40) - 19.5) / 2


def designed(method, **keys):
    return rtbf.design_weights({"method": method, **keys})


def example(name, **changes):
    return rtbf.design_weights(tomllib.loads((EXAMPLES / f"{name}.toml").read_text()) | changes)


def weights_of(pairs):
    return np.array(pairs) @ [1, 1j]


def db(amplitude):
    return 20 * np.log10(np.abs(amplitude) + 1e-300)


def degrees(u):
    return np.degrees(np.arcsin(u)).tolist()


def field(x_wl, weights, u):
    return np.exp(2j * np.pi * np.outer(u, x_wl)) @ np.conj(weights)


def lobe_and_width(x_wl, weights):
    """The peak sidelobe in dB and the half-power width as a sine, of a symmetric pattern."""
    u = np.linspace(0, 1, 10_001)
    level_db = db(field(x_wl, weights, u) / np.sum(weights))
    edge = np.argmax(np.diff(level_db) > 0)
    return level_db[edge:].max(), 2 * np.interp(3.0103, -level_db[:edge], u[:edge])

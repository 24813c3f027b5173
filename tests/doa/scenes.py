"""Data and bounds made from first principles, without the product's steering."""

from dataclasses import dataclass

import numpy as np

from rtbf.array.manifold import manifold
from rtbf.array.view import view_of
from rtbf.doa.finder import Finder
from tests.beam.scenes import gaussian as gaussian
from tests.beam.scenes import sampled as sampled


def on_x(places):
    return np.column_stack([places, np.zeros((len(places), 2))])


def line(elements, spacing=0.5):
    return on_x((np.arange(elements) - (elements - 1) / 2) * spacing)


def distributed(sizes, centres, spacing=0.5):
    parts = zip(sizes, centres, strict=True)
    return np.vstack([line(size, spacing) + on_x([centre]) for size, centre in parts])


def circle(elements, radius):
    turn = 2 * np.pi * np.arange(elements) / elements
    return radius * np.column_stack([np.sin(turn), np.cos(turn), np.zeros(elements)])


def grid(columns, rows, spacing=0.5):
    return spacing * np.array([(x, 0.0, z) for z in range(rows) for x in range(columns)])


def waves(positions, az_deg, el_deg=0.0):
    """Return (elements, sources): exp(+j 2π p·u)."""
    az, el = np.broadcast_arrays(np.radians(np.atleast_1d(az_deg)), np.radians(el_deg))
    towards = np.array([np.sin(az) * np.cos(el), np.cos(az) * np.cos(el), np.sin(el)])
    return np.exp(2j * np.pi * positions @ towards)


def finder_for(positions, method="auto", elevation=None, **options):
    return Finder(manifold(positions), view_of(positions, elevation), method, **options)


def turn_deg(angle_deg):
    return (angle_deg + 180) % 360 - 180


@dataclass
class Scene:
    """Gaussian sources in unit white noise, optionally seen through a matrix of subarrays."""

    positions: np.ndarray
    az_deg: list
    snr_db: float | list
    el_deg: list | None = None
    mix: np.ndarray | None = None
    coherent: bool = False

    def responses(self, az_step=0.0, el_step=0.0):
        el_deg = np.add(self.el_deg or 0.0, el_step)
        elements = waves(self.positions, np.add(self.az_deg, az_step), el_deg)
        return elements if self.mix is None else self.mix @ elements

    def sources(self):
        amplitudes = np.broadcast_to(10 ** (np.array(self.snr_db) / 20), len(self.az_deg))
        return np.outer(amplitudes, amplitudes) if self.coherent else np.diag(amplitudes**2)

    def covariance(self):
        a = self.responses()
        return a @ self.sources() @ a.conj().T + np.eye(len(a))

    def bound_deg(self, snapshots):
        """The stochastic Cramér-Rao bound of Stoica and Nehorai (1990), as (axes, sources)."""
        a, power, step = self.responses(), self.sources(), 1e-4
        steps = [(step, 0), (0, step)] if self.el_deg else [(step, 0)]
        slopes = np.hstack([self.responses(x, y) - self.responses(-x, -y) for x, y in steps])
        slopes = (slopes - a @ np.linalg.lstsq(a, slopes)[0]) / (2 * step)
        seen = power @ a.conj().T @ np.linalg.solve(self.covariance(), a) @ power
        seen = np.tile(seen.T, (len(steps), len(steps)))
        fisher = 2 * snapshots * (slopes.conj().T @ slopes * seen).real
        return np.sqrt(np.diag(np.linalg.inv(fisher))).reshape(len(steps), -1)

    def score(self, finder, snapshots, frames=200, seed=0):
        """Return the shares counted right and within two sigma, and rms error over the bound."""
        rng, covariance = np.random.default_rng(seed), self.covariance()
        order = np.argsort(self.az_deg)
        truth = np.array([self.az_deg, self.el_deg] if self.el_deg else [self.az_deg])[:, order]
        errors, sigmas = [], []
        stack = np.array([sampled(rng, covariance, snapshots) for _ in range(frames)])
        for found in finder.find_each(stack, snapshots).detections():
            if len(found) == len(order):
                found.sort(key=lambda one: one["az_deg"])
                keys = [("az_deg", "el_deg"), ("sigma_deg", "sigma_el_deg")]
                angles, doubts = (
                    [[one[k] for one in found] for k in ks[: len(truth)]] for ks in keys
                )
                errors.append(turn_deg(np.array(angles) - truth))
                sigmas.append(doubts)
        if not errors:
            return Score(0.0, np.inf, 0.0)
        ratio = np.sqrt(np.mean((np.array(errors) / self.bound_deg(snapshots)[:, order]) ** 2))
        return Score(len(errors) / frames, ratio, np.mean(np.abs(errors) <= 2 * np.array(sigmas)))


@dataclass
class Score:
    counted: float
    over_bound: float
    covered: float


ARRAYS = {
    **{f"line{size}": line(size) for size in (2, 3, 4, 5, 8, 16)},
    "circle5": circle(5, 0.42),
    "circle8": circle(8, 0.6),
    "grid4x4": grid(4, 4),
    "even": distributed([4, 4, 4], [-6, 0, 6]),
    "uneven": distributed([3, 6, 4], [-7.3, 0, 4.9]),
}


def half_beamwidth_deg(positions, az_deg):
    offsets = np.arange(0, 80, 0.01)
    pattern = np.abs(waves(positions, az_deg).conj().T @ waves(positions, az_deg + offsets))[0]
    return offsets[np.argmax(pattern < len(positions) / np.sqrt(2))]


def close_scenes(name, count):
    """Yield a scene and its snapshots: so many sources, two of them half a beamwidth apart."""
    positions = ARRAYS[name]
    az_deg = [10, 10 + half_beamwidth_deg(positions, 10), -35][:count]
    el_deg = [5, 5, -20][:count] if name.startswith("grid") else None
    faintest_db = (5, 5) if len(positions) <= 5 and count > 1 else (0, -10)
    for snapshots, least_db in zip((300, 65536), faintest_db, strict=True):
        for snr_db in (least_db, 20, 40):
            yield Scene(positions, az_deg, snr_db, el_deg), snapshots

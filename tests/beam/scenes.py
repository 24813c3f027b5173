"""Scenes made from the sign conventions alone, without the product's steering."""

import numpy as np


def line(count, spacing=0.5):
    return np.column_stack([(np.arange(count) - (count - 1) / 2) * spacing, np.zeros((count, 2))])


def grid(columns, rows):
    return np.array([[x, 0, z] for z in line(rows)[:, 0] for x in line(columns)[:, 0]])


def circle(count, radius):
    turn = 2 * np.pi * np.arange(count) / count
    return radius * np.column_stack([np.sin(turn), np.cos(turn), np.zeros(count)])


def distributed(size, centers):
    return np.concatenate([line(size) + np.array([x, 0, 0]) for x in centers])


def wave(positions, az_deg, el_deg=0.0):
    az, el = np.radians(az_deg), np.radians(el_deg)
    toward = [np.sin(az) * np.cos(el), np.cos(az) * np.cos(el), np.sin(el)]
    return np.exp(2j * np.pi * positions @ toward)


def exact(channels, *sources):
    """The covariance of unit noise and (response, level in dB) sources."""
    parts = (10 ** (db / 10) * np.outer(response, response.conj()) for response, db in sources)
    return sum(parts, np.eye(channels, dtype=complex))


def gaussian(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def sampled(rng, covariance, snapshots):
    """The sample covariance of Gaussian snapshots, drawn whole by Bartlett's decomposition."""
    channels = len(covariance)
    if snapshots < channels:
        factor = gaussian(rng, channels, snapshots)
    else:
        factor = np.tril(gaussian(rng, channels, channels), -1)
        factor += np.diag(np.sqrt(rng.gamma(snapshots - np.arange(channels))))
    factor = np.linalg.cholesky(covariance) @ factor
    return factor @ factor.conj().T / snapshots


def gain_db(weights, response):
    return 20 * np.log10(abs(np.vdot(weights, response)) + 1e-300)


def sinr_loss_db(weights, response, background):
    """How far the weights fall short of the best that knows the true response and background."""
    best = np.vdot(response, np.linalg.solve(background, response)).real
    power = np.vdot(weights, background @ weights).real
    return 10 * np.log10(best * power) - gain_db(weights, response)


def bound_deg(positions, sources, snapshots, axes=1):
    """The Cramér-Rao bound on the first (az, el, dB) source, with nothing known of any.

    It is the Slepian-Bangs formula for uncorrelated Gaussian sources, differentiated numerically.
    """
    values = np.array(sources, float)

    def model(values):
        return exact(len(positions), *[(wave(positions, az, el), db) for az, el, db in values])

    slopes = []
    for source in range(len(values)):
        for column in (*range(axes), 2):
            nudge = np.zeros_like(values)
            nudge[source, column] = 1e-4
            slopes.append((model(values + nudge) - model(values - nudge)) / 2e-4)
    whitened = np.linalg.solve(model(values), np.array([*slopes, np.eye(len(positions))]))
    information = snapshots * np.einsum("aij,bji->ab", whitened, whitened).real
    return np.sqrt(np.diag(np.linalg.inv(information))[:axes])

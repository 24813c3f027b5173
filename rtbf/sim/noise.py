"""Random numbers that can be drawn in any order: each run of them has its own address."""

from enum import IntEnum

import numpy as np

from rtbf.ndarrays import Samples


class Purpose(IntEnum):
    """What numbers are drawn for. Changing one part of a scene leaves the others' numbers alone."""

    NOISE = 0
    WAVEFORM = 1
    ERRORS = 2


def generator(seed: int, purpose: Purpose, owner: int, index: int = 0) -> np.random.Generator:
    """Return the generator of one owner's `index`th run, which may be before the start."""
    address = np.random.SeedSequence(seed, spawn_key=(purpose, owner, index % 2**64))
    return np.random.Generator(np.random.SFC64(address))


def complex_noise(random: np.random.Generator, count: int) -> Samples:
    """Return circular Gaussian complex64 of unit power, by Box and Muller (1958).

    Whole-array logarithms and sines are about three times as fast as `standard_normal`.
    """
    words = random.bit_generator.random_raw(count).view(np.uint32)
    radius, angle = words.astype(np.float32).reshape(2, count)
    radius += 0.5
    radius *= 2.0**-32
    np.log(radius, out=radius)
    np.sqrt(np.negative(radius, out=radius), out=radius)
    angle *= 2 * np.pi * 2.0**-32
    noise = np.empty(count, np.complex64)
    np.multiply(np.cos(angle), radius, out=noise.real)
    np.multiply(np.sin(angle, out=angle), radius, out=noise.imag)
    return noise

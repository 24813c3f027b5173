"""Transmissions made from their protocols' descriptions, with none of rtbf's code."""

import binascii

import numpy as np

from tests.signals import noise

CENTER_HZ = 433.92e6
CIRCLE = {"layout": "circle", "elements": 5, "radius_wl": 0.35}
WANTED_DEG, JAMMER_DEG = 20, 58


def tone(frequency_hz, rate_hz, count):
    return np.exp(2j * np.pi * frequency_hz / rate_hz * np.arange(count)).astype(np.complex64)


def fm(deviations_hz, rate_hz):
    return np.exp(2j * np.pi * np.cumsum(deviations_hz) / rate_hz).astype(np.complex64)


def whole(stage, samples):
    return np.concatenate([stage.push(samples), stage.flush()])


def in_pieces(stage, samples, seed=0):
    """As `whole`, with the input cut at random, into empty and single samples too."""
    cuts = np.random.default_rng(seed).integers(0, len(samples), 20)
    pieces = np.split(samples, np.sort([0, 1, 2, *cuts, *(cuts[:5] + 1)]))
    return np.concatenate([*map(stage.push, pieces), stage.flush()])


def held(levels, baud, rate_hz):
    return np.asarray(levels)[
        (np.arange(len(levels) * rate_hz // baud) * baud // rate_hz).astype(int)
    ]


def lacrosse(number, rate_hz):
    """A LaCrosse TX29 thermometer, in FSK at 17,241 baud, reading `number` tenths of a degree."""
    body = bytes.fromhex(f"928{400 + number:03d}6a")
    crc = 0
    for byte in body:
        crc ^= byte
        for _ in range(8):
            crc = (crc << 1 ^ (0x131 if crc & 0x80 else 0)) & 0xFF
    bits = np.unpackbits(np.frombuffer(b"\xaa\xaa\xaa\x2d\xd4" + body + bytes([crc, 0]), np.uint8))
    return fm(held(bits * 80e3 - 40e3, 17_241, rate_hz), rate_hz)


def nexus(number, rate_hz):
    """A Nexus thermometer, on-off keyed: 36 bits in the gaps between pulses, four times over."""
    bits = f"{0x5A:08b}1000{number:012b}1111{55:08b}"
    row = [level for bit in bits for level in [1] + [0] * (4 if bit == "1" else 2)] + [1] + [0] * 8
    keyed = held(row * 4, 2000, rate_hz)
    return keyed * tone(20e3, rate_hz, len(keyed))


def ax25(number, rate_hz):
    """An AX.25 frame that says `packet NUMBER`, in Bell 202 tones on FM of 3 kHz deviation."""
    addresses = bytes(letter << 1 for letter in b"APRS  0N0CALL0")
    frame = addresses[:-1] + bytes([addresses[-1] | 1, 0x03, 0xF0]) + f"packet {number}.".encode()
    mirrored = np.packbits(np.unpackbits(np.frombuffer(frame, np.uint8), bitorder="little"))
    check = binascii.crc_hqx(mirrored.tobytes(), 0xFFFF) ^ 0xFFFF
    sent = "".join(f"{byte:08b}" for byte in mirrored) + f"{check:016b}"
    sent = "01111110" * 12 + sent.replace("11111", "111110") + "01111110" * 3
    spaces = np.cumsum([bit == "0" for bit in sent]) % 2
    audio = fm(held(1200 + 1000 * spaces, 1200, rate_hz), rate_hz).imag
    return fm(3e3 * audio, rate_hz)


def train(packet, count, rate_hz, pause_s=0.15):
    """Packets numbered from 1, with uneven silences between them."""
    rng, parts = np.random.default_rng(count), []
    for number in range(1, count + 1):
        parts += [np.zeros(round(pause_s * rate_hz * rng.uniform(1, 1.3))), packet(number, rate_hz)]
    return np.concatenate([*parts, np.zeros(round(pause_s * rate_hz))]).astype(np.complex64)


def circle_wave(az_deg):
    """What five elements receive, the first on +y and the rest clockwise from it."""
    return np.exp(2j * np.pi * 0.35 * np.cos(np.radians(az_deg - 72 * np.arange(5))))


def jammed(signal, random_phases=False, seed=0, others=()):
    """(snapshots, 5, 2) int16: `signal` at 14 dB, and noise 28 dB stronger from 38° away.

    The jammer sets the receivers' gain. `others` are further (az_deg, samples against the noise).
    """
    rng = np.random.default_rng(seed)
    sources = [(WANTED_DEG, 10 ** (14 / 20) * signal), *others]
    sources.append((JAMMER_DEG, 10 ** (42 / 20) * noise(rng, len(signal))))
    phases = np.exp(2j * np.pi * rng.random(5) * random_phases)
    waves = np.array([circle_wave(az_deg) * phases for az_deg, _ in sources], np.complex64)
    received = np.array([samples for _, samples in sources], np.complex64).T @ waves
    pairs = received.view(np.float32).reshape(-1, 5, 2)
    pairs += rng.standard_normal(pairs.shape, np.float32) * np.float32(0.5**0.5)
    return np.rint(pairs * 40).astype(np.int16)

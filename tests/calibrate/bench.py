"""A faulty array made from the physics alone, and ways to run rtbf on what it receives."""

import json
from dataclasses import dataclass, field

import numpy as np
from click.testing import CliRunner

import rtbf
from rtbf.cli.calibrate import calibrate
from rtbf.engine.engine import Engine
from rtbf.plan.pipeline import PipelineFile, plan_pipeline
from rtbf.stream.block import Block
from tests.running import some
from tests.signals import LIGHT_M_S, noise

RATE_HZ, CENTER_HZ = 2e6, 100e6
WAVELENGTH_M = LIGHT_M_S / CENTER_HZ
LEVEL = 0.003
FRAME = 4096


def line(elements):
    return np.outer(np.arange(elements), [WAVELENGTH_M / 2, 0, 0])


def circle(elements):
    turn = np.arange(elements) * 2 * np.pi / elements
    return 0.4 * WAVELENGTH_M * np.column_stack([np.sin(turn), np.cos(turn), 0 * turn])


@dataclass
class Source:
    """With no azimuth it comes through a splitter, and with no width it is a tone."""

    az_deg: float | None
    snr_db: float = 20
    offset_hz: float = 0
    width_hz: float = RATE_HZ
    el_deg: float = 0
    echoes: tuple = ()  # of (az_deg, complex amplitude, delay in samples)


@dataclass
class Bench:
    """Gains scale signal and noise alike. `pattern` gives the elements' gains from az and el."""

    positions_m: np.ndarray
    gains: object = 1.0
    delays: object = 0.0
    noise_db: object = 0.0
    coupling: object = None
    pattern: object = None
    rng: object = field(default_factory=lambda: np.random.default_rng(0))

    def hear(self, sources, snapshots=16384):
        hertz = np.fft.fftfreq(snapshots, 1 / RATE_HZ)
        shape = (snapshots, len(self.positions_m))
        spectra = np.zeros(shape, complex)
        for source in sources:
            apart = np.abs(hertz - source.offset_hz)
            bins = np.flatnonzero(apart <= max(source.width_hz / 2, apart.min()))
            wave = noise(self.rng, len(bins), 1)
            wave *= 10 ** (source.snr_db / 20) * np.sqrt(snapshots) / np.linalg.norm(wave)
            for az_deg, amplitude, late in [(source.az_deg, 1, 0), *source.echoes]:
                path = amplitude * np.exp(-2j * np.pi * hertz[bins, None] * late / RATE_HZ)
                spectra[bins] += wave * path * self._arrival(az_deg, source.el_deg, hertz[bins])
        spectra += noise(self.rng, *shape) * 10 ** (np.asarray(self.noise_db) / 20)
        spectra *= self.gains * np.exp(-2j * np.pi * hertz[:, None] / RATE_HZ * self.delays)
        return (LEVEL * np.fft.ifft(spectra, axis=0, norm="ortho")).astype(np.complex64)

    def _arrival(self, az_deg, el_deg, hertz):
        if az_deg is None:
            return 1
        az, el = np.radians([az_deg, el_deg])
        towards = [np.sin(az) * np.cos(el), np.cos(az) * np.cos(el), np.sin(el)]
        early_s = self.positions_m @ towards / LIGHT_M_S
        waves = np.exp(2j * np.pi * np.outer(CENTER_HZ + hertz, early_s))
        if self.pattern:
            waves = waves * self.pattern(az, el)
        return waves if self.coupling is None else waves @ self.coupling.T


def faulty(positions_m, seed=0, most_delay=100, **faults):
    """A bench with any phases, gains within ±6 dB, and delays within ±`most_delay`."""
    rng, count = np.random.default_rng(seed), len(positions_m)
    gains = 10 ** rng.uniform(-0.3, 0.3, count) * np.exp(2j * np.pi * rng.random(count))
    delays = rng.uniform(-most_delay, most_delay, count)
    return Bench(positions_m, **{"gains": gains, "delays": delays, "rng": rng, **faults})


class Desk:
    """A folder with a pipeline that replays one capture, and its cal.json."""

    def __init__(self, folder, positions_m, more=""):
        self.folder, self.file = folder, folder / "cal.json"
        self.pipeline = folder / "pipeline.toml"
        self.pipeline.write_text(
            f"""
            [source]
            driver = "replay"
            path = "samples.npy"
            sample_rate_hz = {RATE_HZ}
            center_hz = {CENTER_HZ}
            [array]
            layout = "positions"
            positions_m = {positions_m.tolist()}
            calibration = "cal.json"
            [frames]
            samples = 4096
            {more}
            """
        )

    def calibrate(self, samples, *options):
        np.save(self.folder / "samples.npy", samples)
        return calibrated(self.pipeline, "-o", self.file, *options)

    def stored(self, key):
        return np.array([channel[key] for channel in json.loads(self.file.read_text())["channels"]])

    def frames(self, samples, overrides=None):
        np.save(self.folder / "samples.npy", samples)
        return some(rtbf.Pipeline(self.pipeline, overrides))

    def bearing(self, samples, overrides=None):
        return self.frames(samples, overrides)[-1]["detections"][0]["az_deg"]


class Radio:
    """An engine that is fed blocks as a driver would send them."""

    def __init__(self, positions_m, calibration=None, frame=FRAME, **tables):
        array = {"layout": "positions", "positions_m": positions_m.tolist()}
        if calibration:
            array["calibration"] = str(calibration)
        source = {"driver": "sim", "sample_rate_hz": RATE_HZ, "center_hz": CENTER_HZ}
        tables = {"source": source, "array": array, "frames": {"samples": frame}, **tables}
        self._engine, self.sample = Engine(plan_pipeline(PipelineFile(tables, "test")).setup), 0

    def send(self, samples, **fields):
        fields = {"sample_rate_hz": RATE_HZ, "center_hz": CENTER_HZ, **fields}
        block = Block(samples, self.sample, **fields)
        self.sample += len(samples)
        return [result.frame for result in self._engine.push(block)]


def calibrated(*arguments):
    return CliRunner().invoke(calibrate, list(map(str, arguments)), catch_exceptions=False).stdout

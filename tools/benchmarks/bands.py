"""Bands at a Kraken's rate: whole replays against NumPy, and the filters against GNU Radio's."""

import json
import math
import os
import subprocess
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from scipy import fft, signal

from rtbf.kernels.filter_bank import FilterBank
from rtbf.ndarrays import FloatArray, Samples
from rtbf.runtime.heap import keep_freed_blocks
from tools.benchmarks.processes import SNAPSHOTS
from tools.benchmarks.replay import replay_s
from tools.benchmarks.timing import Effort, Result, Trial

_RATE_HZ, _WIDTH_HZ, _CHANNELS, _RADIUS_WL = 2.4e6, 25e3, 5, 0.35
_FRAMES, _STARTING_FRAMES, _MIN_ROUNDS = 160, 32, 5
_COARSE, _BRANCHES = 32, 6  # the rival's first decimation, and its taps for each phase
_SYSTEM_PYTHON = "/usr/bin/python3"


def comparisons() -> Iterator[Trial]:
    """Yield the replays, and then the filters alone."""
    for count, has_beams, target in ((1, False, 2), (16, False, 2), (16, True, 1.5)):
        bands = "one band" if count == 1 else f"{count} bands"
        work = f"a replay on one core, 12-bit, 5 channels, {bands} of 25 kHz at 2.4 MS/s"
        work += ", with a GSC beam in each" * has_beams
        yield Trial(work, partial(_replays, work, count, has_beams, target))
    for count, block in ((1, "translating"), (16, "translating"), (16, "channeliser")):
        bands = "one band" if count == 1 else f"{count} bands"
        work = f"the filters alone, complex64, 5 channels, {bands} of 25 kHz at 2.4 MS/s"
        yield Trial(work, partial(_filters, work, count, block))


def _offsets_hz(count: int) -> FloatArray:
    return 100e3 * (np.arange(count) - count // 2) + 50e3


def _waves(az_deg: FloatArray) -> Samples:
    """Return the (directions, channels) of a circle whose first element faces forward."""
    turns = np.radians(az_deg)[:, None] - 2 * np.pi * np.arange(_CHANNELS) / _CHANNELS
    return np.exp(2j * np.pi * _RADIUS_WL * np.cos(turns)).astype(np.complex64)


def _air(count: int) -> Samples:
    """Return a frame that can repeat, with a 20 dB source in the middle 80% of each band."""
    rng = np.random.default_rng(0)
    spectra = rng.normal(size=(SNAPSHOTS, _CHANNELS + 1, 2)) @ [1, 1j]
    frequencies_hz, source, spectra = (
        fft.fftfreq(SNAPSHOTS, 1 / _RATE_HZ),
        spectra[:, :1],
        spectra[:, 1:],
    )
    for offset_hz, wave in zip(
        _offsets_hz(count), _waves(20.0 + 21 * np.arange(count)), strict=True
    ):
        inside = np.abs(frequencies_hz - offset_hz) < 0.4 * _WIDTH_HZ
        spectra[inside] += 10 * source[inside] * wave
    return (40 * fft.ifft(spectra, axis=0, norm="ortho")).astype(np.complex64)


class _Rival:
    """What a skilled user of NumPy would write. One BLAS product mixes and decimates every band,
    and a transform cuts sharply. Its edges wrap round, and it neither counts nor tracks sources.
    """

    def __init__(self, count: int) -> None:
        places = np.arange(_COARSE * _BRANCHES)
        shape = signal.firwin(len(places), 37e3, fs=_RATE_HZ, window=("kaiser", 7))
        mixers = np.exp(-2j * np.pi * np.outer(_offsets_hz(count), places) / _RATE_HZ)
        self._taps = (shape * mixers).reshape(-1, _COARSE).astype(np.complex64)
        sharp = signal.firwin(128, _WIDTH_HZ / 2, fs=_RATE_HZ / _COARSE)
        self._gains = fft.fft(sharp, SNAPSHOTS // _COARSE).astype(np.complex64)
        # Nothing is spent on moving a band to DC: its bins are taken from where they alias to.
        bins = np.rint(_offsets_hz(count) * SNAPSHOTS / _RATE_HZ).astype(int)
        self._gains = np.array([np.roll(self._gains, each) for each in bins])[:, None]
        self._scan, self._count = _waves(np.arange(360.0)), count

    def bearings_deg(self, frame: Samples) -> FloatArray:
        """Return a bearing for each band, having also solved for its MVDR weights."""
        rows = np.ascontiguousarray(frame.swapaxes(0, 1), np.float32).view(np.complex64)
        products = self._taps @ rows.reshape(-1, _COARSE).T
        branches = products.reshape(self._count, _BRANCHES, _CHANNELS, -1)
        coarse = branches[:, 0].copy()
        for delay in range(1, _BRANCHES):
            coarse[..., :-delay] += branches[:, delay, :, delay:]
        bins = (fft.fft(coarse, overwrite_x=True) * self._gains)[..., ::2]
        covariances = bins @ bins.conj().swapaxes(1, 2)
        strongest = np.linalg.eigh(covariances)[1][..., -1]
        best = np.abs(strongest.conj() @ self._scan.T).argmax(axis=1)
        np.linalg.solve(covariances, self._scan[best, :, None])
        return best.astype(float)


def _replays(
    work: str, count: int, has_beams: bool, target: float, effort: Effort
) -> Iterator[Result]:
    air, rival, cores = _air(count), _Rival(count), os.sched_getaffinity(0)
    frame = np.stack([air.real, air.imag], axis=-1).round().astype(np.int16)
    bands = (
        f'{{name="{n}", offset_hz={hz}, bandwidth_hz={_WIDTH_HZ}}}'
        for n, hz in enumerate(_offsets_hz(count))
    )
    beams = (
        f'{{name="{n}", band="{n}", az_deg={20 + 21 * n}, adapt="gsc"}}'
        for n in range(count * has_beams)
    )
    keys = "source.bits=12", f"bands=[{', '.join(bands)}]", f"beams=[{', '.join(beams)}]"
    with tempfile.TemporaryDirectory() as folder:
        capture, lines = Path(folder) / "capture.ci16", Path(folder) / "out.jsonl"
        capture.write_bytes(frame.tobytes() * _FRAMES)
        stored = np.asarray(np.memmap(capture, np.int16, "r")).reshape(-1, *frame.shape)
        words = [
            str(capture),
            f"--array=circle:5:{_RADIUS_WL}wl",
            "--dtype=ci16_le",
            f"--rate={_RATE_HZ}",
            "--center=2.4G",
            *(f"--set={key}" for key in keys),
        ]
        short_s = whole_s = rival_s = math.inf
        rounds, deadline = 0, time.perf_counter() + effort.seconds
        os.sched_setaffinity(0, [min(cores)])
        try:
            while (rounds := rounds + 1) <= _MIN_ROUNDS or time.perf_counter() < deadline:
                short = f"--duration={_STARTING_FRAMES * SNAPSHOTS / _RATE_HZ}"
                short_s = min(short_s, replay_s([*words, short], lines, time.process_time))
                whole_s = min(whole_s, replay_s(words, lines, time.process_time))
                started_at = time.process_time()
                theirs_deg = [rival.bearings_deg(each) for each in stored[:_STARTING_FRAMES]][-1]
                rival_s = min(rival_s, (time.process_time() - started_at) / _STARTING_FRAMES)
        finally:
            os.sched_setaffinity(0, cores)
        last = [json.loads(line) for line in lines.read_text().splitlines()[-2 * count : -count]]
    ours_deg = np.array([each["tracks"][0]["az_deg"] for each in last])
    apart_deg = np.abs((ours_deg - theirs_deg + 180) % 360 - 180).max()
    ours_s = (whole_s - short_s) / (_FRAMES - _STARTING_FRAMES)
    yield Result(
        work,
        "NumPy, decimating by one BLAS product",
        target,
        ours_s,
        rival_s,
        apart_deg,
        apart_deg < 0.7,
    )


def _filters(work: str, count: int, block: str, _: Effort) -> Iterator[Result]:
    """The answer is each band's power. It gives no row where GNU Radio is not installed."""
    keep_freed_blocks()
    air, offsets_hz = _air(count), _offsets_hz(count)
    with tempfile.NamedTemporaryFile() as file:
        np.ascontiguousarray(air.T).tofile(file.name)
        job = json.dumps([file.name, _CHANNELS, _RATE_HZ, _WIDTH_HZ, offsets_hz.tolist(), block])
        side = Path(__file__).with_name("gnuradio_side.py")
        try:
            answer = subprocess.check_output(
                [_SYSTEM_PYTHON, "-I", side, job], stderr=subprocess.DEVNULL
            )
        except (OSError, subprocess.CalledProcessError):
            return
    rival_s, theirs = json.loads(answer)
    bank, ours_s = (
        FilterBank(_RATE_HZ, _CHANNELS, [(hz, _WIDTH_HZ) for hz in offsets_hz], 0),
        math.inf,
    )
    for number in range(_STARTING_FRAMES):
        started_at = time.process_time()
        bank.push(air, None)
        stacks = list(bank.take(number * SNAPSHOTS))
        ours_s = min(ours_s, time.process_time() - started_at) if number > 1 else ours_s
    error = np.abs(np.mean(np.abs(np.concatenate(stacks)) ** 2, axis=(1, 2)) / theirs - 1).max()
    name = {"translating": "frequency-translating filter"}.get(block, block)
    yield Result(work, f"GNU Radio's {name}", None, ours_s, rival_s, error, error < 0.01)

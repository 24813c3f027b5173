"""Seeded random faults, one after another, from a publisher to one running daemon."""

import argparse
import itertools
import math
import sys
import time
from collections import Counter
from contextlib import contextmanager
from typing import NamedTuple

import msgpack
import numpy as np
import zmq

from tests.running import LINE, PATIENCE_S, free_endpoint
from tests.runtime.service import service, usage
from tests.signals import as_int16, line_scene

LENGTH, RATE_HZ, CENTER_HZ, AZ_DEG = 2048, 1e6, 1e9, 20
GROWTH_MB = 16
SAMPLES = line_scene([(AZ_DEG, 10)], 4 * LENGTH).astype("<c8")
TABLES = {
    "array": LINE,
    "frames": {"samples": LENGTH},
    "bands": [
        {"name": "wide", "bandwidth_hz": 400e3},
        {"name": "narrow", "center_hz": CENTER_HZ + 3e5, "bandwidth_hz": 10e3},
    ],
    "events": {},
    "survey": {"resolution_hz": 4e3},
    "beams": [{"name": "b", "band": "wide", "az_deg": AZ_DEG, "adapt": "gsc", "monopulse": True}],
}
CHANGES = [
    *({"beams.b.az_deg": az_deg} for az_deg in (-40, 5, 20, 1e9)),
    *({"frames.samples": samples} for samples in (500, LENGTH, 5000, 10**12)),
    *({"bands.narrow.bandwidth_hz": hz} for hz in (1e-3, 10e3, 30e3, 1e9)),
    *({"doa.method": name} for name in ("auto", "music", "capon", "nonsense")),
    *({"survey.resolution_hz": hz} for hz in (1, 2e3, 4e3)),
    {"array.elements": 5},
]


class Publisher:
    """`sent` counts the snapshots of its stream, whether or not they leave whole."""

    daemon = None

    def __init__(self, context, seed):
        self.random, self.endpoint = np.random.default_rng(seed), free_endpoint()
        self.sent = self.sample = 0
        self.stream, self._streams = "first", itertools.count()
        self.socket = context.socket(zmq.XPUB)
        self.socket.linger, self.socket.rcvtimeo, self.socket.sndhwm = 0, PATIENCE_S * 1000, 0
        self.socket.bind(self.endpoint)

    def send(self, count=1, samples=None, **fields):
        for _ in range(count):
            start = self.sample % (3 * LENGTH)
            block = SAMPLES[start : start + LENGTH] if samples is None else samples
            header = {"v": 1, "stream": self.stream, "seq": 0, "sample": self.sample}
            header |= {"channels": block.shape[1], "dtype": "cf32_le", "waits": True}
            header |= {"sample_rate_hz": RATE_HZ, "center_hz": CENTER_HZ, **fields}
            self.socket.send_multipart([b"iq", msgpack.packb(header), block.tobytes()])
            self.skip(len(block))

    def skip(self, snapshots):
        self.sent, self.sample = self.sent + snapshots, self.sample + snapshots

    def pick(self, *choices):
        return choices[self.random.integers(len(choices))]

    def anything(self, low, high):
        """A number of any size between two."""
        return math.exp(self.random.uniform(math.log(low), math.log(high)))

    def odd_rate(self):
        self.send(sample_rate_hz=self.anything(1e-3, 1e15))

    def lasting_rate(self):
        self.send(6, sample_rate_hz=self.anything(1e5, 1e10))

    def odd_frequency(self):
        count, highest_hz = self.pick((1, 1e15), (5, 1e11))  # a vast array is slow to search
        self.send(count, center_hz=self.anything(1e-3, highest_hz))

    def retune(self):
        self.send(5, center_hz=CENTER_HZ + self.random.uniform(-2e6, 2e6))

    def odd_field(self):
        fields = {"bits": self.pick(2, 32), "gain_db": self.pick(-200, 200)}
        fields |= {"utc_ns": self.pick(0, 2**63 - 1), "steering_deg": [360, -90]}
        fields |= {"lo_offset_hz": self.pick(-1, 1) * self.anything(1, 1e15)}
        fields |= {"flags": [self.pick("gap", "retuned", "new_phase", "incoherent", "whatever")]}
        fields |= {"stream": "stray"}
        key = self.pick(*fields)
        self.send(**{key: fields[key]})

    def wild_counter(self):
        ahead = self.sample + round(self.anything(3e7, 2**61))
        self.send(sample=self.pick(ahead, self.sample // 2 - LENGTH // 2))

    def counter_set(self):
        self.sample = self.sample + 2**40 if self.sample < 2**40 else 0
        self.send(4)

    def loss(self):
        self.skip(round(self.anything(1, 1e5)))

    def duplicate(self):
        self.skip(-LENGTH)
        self.send()

    def malformed(self):
        self.send(
            **self.pick({"dtype": "xf9"}, {"v": 2}, {"sample_rate_hz": math.nan}, {"seq": ""})
        )

    def wrong_channels(self):
        self.send(self.pick(1, 5), np.zeros((LENGTH, self.pick(1, 3, 64)), "<c8"))

    def odd_length(self):
        self.send(samples=SAMPLES[: self.pick(0, 1, 7, LENGTH + 1, 4 * LENGTH)])

    def odd_type(self):
        self.send(samples=as_int16(SAMPLES[:LENGTH]), dtype=self.pick("ci16_le", "cu16_be"))

    def odd_samples(self):
        samples = SAMPLES[:LENGTH].copy()
        where = self.pick(np.s_[:], np.s_[:, 1], np.s_[:, 1:], np.s_[5])
        samples[where] = self.pick(0, 1, 3e38, 1e-44, math.nan, math.inf)
        self.send(samples=samples)

    def restart(self):
        self.stream, self.sample = f"again {next(self._streams)}", self.pick(0, 2**50)

    def change(self):
        self.daemon.ask("set", values=self.pick(*CHANGES))


KINDS = (
    *("odd_rate", "lasting_rate", "odd_frequency", "retune", "odd_field", "wild_counter"),
    *("counter_set", "loss", "duplicate", "malformed", "wrong_channels", "odd_length"),
    *("odd_type", "odd_samples", "restart", "change"),
)


class Outcome(NamedTuple):
    kinds: Counter
    sent: int
    status: dict
    usages: list
    elapsed_s: float  # of signal, by the last frame

    def misses(self):
        counted = self.status["samples"] + self.status["lost_samples"]
        found = ["processed and lost do not add up to sent"] * (counted != self.sent)
        # A rate that is only a little odd is believed, and that may add a quarter of a second.
        slack_s = 0.25 * (self.kinds["odd_rate"] + self.kinds["lasting_rate"])
        found += ["t has moved"] * (abs(self.elapsed_s - self.sent / RATE_HZ) > slack_s + 0.1)
        settled, last = self.usages[len(self.usages) // 2], self.usages[-1]
        found += ["memory grew"] * (last.memory_mb > settled.memory_mb + GROWTH_MB)
        return found + ["a stage stays paused"] * ("paused" in (self.status["problem"] or ""))


@contextmanager
def publishing(tables, *arguments, seed=0):
    """Yield a publisher, whose `daemon` runs these tables and has subscribed."""
    with zmq.Context() as context:
        publisher = Publisher(context, seed)
        source = {"driver": "zmq", "endpoint": publisher.endpoint}
        tables = {"source": source, "control": {"bind": free_endpoint()}, **tables}
        with publisher.socket, service("run", tables, *arguments) as publisher.daemon:
            publisher.socket.recv()
            yield publisher


def strike(faults, seed=0, rounds=5):
    """Send so many faults in a few rounds. After each round the daemon must see its source."""
    kinds, usages = Counter(), []
    with publishing(TABLES, seed=seed) as publisher:
        daemon = publisher.daemon
        publisher.send(8)
        for _ in range(rounds):
            for _ in range(faults // rounds):
                kinds[kind := publisher.pick(*KINDS)] += 1
                getattr(publisher, kind)()
                publisher.send(publisher.pick(1, 1, 2, 5))
            last, status = _settle(publisher, daemon)
            usages.append(usage(daemon.process.pid))
            print(f"{kinds.total()} faults, {usages[-1].memory_mb:.0f} MB", file=sys.stderr)
        assert daemon.terminate()[0] == 0
    return Outcome(kinds, publisher.sent, status, usages, last["t"])


def _settle(publisher, daemon):
    """Send sound blocks, and return a frame that sees the source and the status after them."""
    publisher.send(100)
    marked_hz = CENTER_HZ + publisher.random.uniform()
    publisher.send(center_hz=marked_hz)  # which shows in the status once it has come
    daemon.wait_until(lambda: time.sleep(0.3) or daemon.status()["center_hz"] == marked_hz)
    last = next(frame for frame in reversed(daemon.frames) if frame["band"] == "wide")
    assert [round(each["az_deg"]) for each in last["detections"]] == [AZ_DEG], last
    daemon.frames.clear()
    return last, daemon.status()


def main():
    parser = argparse.ArgumentParser(prog="tools/soak blocks", description=__doc__)
    parser.add_argument("--faults", type=int, default=1000, help="how many: default 1000")
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    outcome = strike(given.faults, given.seed, rounds=10)
    status = outcome.status
    print(", ".join(f"{count} {kind}" for kind, count in sorted(outcome.kinds.items())))
    print(
        f"sent {outcome.sent:,}, processed {status['samples']:,}, lost {status['lost_samples']:,}"
    )
    print(f"t is {outcome.elapsed_s:.2f} s, for {outcome.sent / RATE_HZ:.2f} s at the true rate")
    print("MB after each tenth:", *(f"{each.memory_mb:.0f}" for each in outcome.usages))
    print(f"Missed: {', '.join(outcome.misses())}." if outcome.misses() else "Passed.")
    return bool(outcome.misses())


if __name__ == "__main__":
    sys.exit(main())

"""An engine or a subscriber that cannot keep up."""

import os
import time
from contextlib import closing
from dataclasses import replace

import numpy as np

from rtbf import Block, Driver
from rtbf.engine.results import Result
from rtbf.outputs.publisher import Publisher
from rtbf.outputs.samples import SamplePublisher
from rtbf.outputs.sink import Sink
from rtbf.outputs.summary import Summary
from rtbf.plan.pipeline import PipelineFile, plan_pipeline
from rtbf.runtime.run import Run
from rtbf.stream import wire
from rtbf.stream.sockets import Subscription
from tests.running import LINE, PATIENCE_S, free_endpoint, wait_until
from tests.runtime.service import usage
from tests.signals import line_scene

SNAPSHOTS, BLOCKS = 1 << 16, 300  # 600 MiB
SCENE = line_scene([(20, 10)], SNAPSHOTS)


class Memory(Sink):
    """Notes the most that this process has grown since the first block."""

    def __init__(self):
        self.readings_mb = []

    def write_block(self, block):
        self.readings_mb += [usage(os.getpid()).memory_mb] * (block.snapshots // SNAPSHOTS)

    def write_status(self, status):
        self.status = status

    @property
    def growth_mb(self):
        return max(self.readings_mb) - self.readings_mb[0]


class TwiceAsFast(Driver):
    """Sends two blocks, each in memory of its own, for every one that the engine takes."""

    def __init__(self, memory):
        super().__init__(plan_of().driver.settings, None)
        self._memory = memory

    def blocks(self):
        for seq in range(BLOCKS):
            while seq > 2 * len(self._memory.readings_mb):
                time.sleep(0.001)
                yield None
            self._memory.sent = seq
            yield Block(SCENE.copy(), seq * SNAPSHOTS, 1e6, 2.4e9)


def plan_of():
    return plan_pipeline(PipelineFile({"source": {"driver": "sim"}, "array": LINE}, "test"))


def test_an_engine_at_half_the_radios_rate_stays_small_and_accounts_for_every_sample():
    memory, summary, frames = Memory(), Summary(), []
    plan = replace(plan_of(), driver=TwiceAsFast(memory))
    for frame in Run(plan, [memory, summary]).frames():
        frames.append(frame)
        wait_until(lambda: memory.sent >= min(2 * len(memory.readings_mb), BLOCKS - 1))
    processed, lost = (sum(frame[key] for frame in frames) for key in ("samples", "lost_samples"))
    assert processed + lost == BLOCKS * SNAPSHOTS
    assert 0.3 < lost / (processed + lost) < 0.5
    assert (memory.status["samples"], memory.status["lost_samples"]) == (processed, lost)
    assert all(("gap" in frame["flags"]) == (frame["lost_samples"] > 0) for frame in frames)
    assert f"{lost:,} lost" in summary.text()
    assert memory.growth_mb < 100  # the queue holds 64 MiB


def stalled_and_lively(endpoint, topic, send):
    """Send beside a subscriber that reads nothing. Return what it gets later, and the growth."""
    memory, end = Memory(), 0
    with (
        Subscription(endpoint, [topic], queue_messages=1) as stalled,
        Subscription(endpoint, [topic]) as lively,
    ):

        def send_and_read():
            nonlocal end
            block = send(end)
            end += block.snapshots
            return block

        while not stalled.receive(0.01):
            send_and_read()
        while not lively.receive(0.01):
            send_and_read()
        while lively.receive(0.2):
            pass
        for _ in range(BLOCKS):
            reached = end
            memory.write_block(send_and_read())
            while reached < end:
                piece = wire.decode_block(lively.receive(PATIENCE_S))
                assert piece.sample == reached, "the lively subscriber missed samples"
                reached += piece.snapshots
        late = [wire.decode_block(parts) for parts in iter(lambda: stalled.receive(0.3), None)]
        reached = end
        while not (parts := stalled.receive(0.05)):
            send_and_read()
    skipped = wire.decode_block(parts).sample - (late[-1].sample + late[-1].snapshots)
    assert skipped > 0.5 * reached, "its loss must show in the count"
    return memory.growth_mb


def test_a_stalled_subscriber_to_samples_costs_bounded_memory_and_harms_no_other():
    endpoint = free_endpoint()
    with closing(SamplePublisher(endpoint, None, waits=False)) as publisher:

        def send(sample):
            publisher.write_block(block := Block(SCENE.copy(), sample, 1e6, 1e9))
            return block

        assert stalled_and_lively(endpoint, wire.IQ_TOPIC, send) < 100


def test_a_stalled_subscriber_to_a_beam_costs_bounded_memory_and_harms_no_other():
    endpoint = free_endpoint()
    with closing(Publisher(endpoint)) as publisher:

        def send(sample):
            block = Block(np.ones((4 * SNAPSHOTS, 1), np.complex64), sample, 1e6, 1e9)
            publisher.write(Result({}, {"a": block}))
            return block

        assert stalled_and_lively(endpoint, wire.beam_topic("a"), send) < 100

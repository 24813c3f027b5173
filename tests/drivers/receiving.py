"""Running a driver by itself, or under a pipeline until enough has come."""

import time
from contextlib import closing
from itertools import islice

import rtbf
from rtbf.plan.pipeline import PipelineFile, plan_pipeline
from tests.running import LINE, PATIENCE_S


def driver_of(source, array=LINE):
    return plan_pipeline(PipelineFile({"source": source, "array": array}, "test")).driver


def take(blocks, count=None, until=None):
    """The next `count` blocks, or those up to the first that satisfies `until`."""
    taken, deadline = [], time.monotonic() + PATIENCE_S
    for block in blocks:
        assert time.monotonic() < deadline, "waited in vain"
        if block is not None:
            taken.append(block)
            if len(taken) == count or (until and until(block)):
                break
    return taken


def first_blocks(driver, count):
    with closing(driver.blocks()) as blocks:
        return take(blocks, count)


def first_frames(source, count, array=LINE, samples=2048):
    tables = {"source": source, "array": array, "frames": {"samples": samples}}
    with closing(rtbf.Pipeline(tables).frames()) as frames:
        return list(islice(frames, count))


def changed(driver, **keys):
    return driver.Settings(**driver.settings.model_dump() | keys)

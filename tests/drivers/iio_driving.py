"""Driving an IIO driver by hand, as the core does."""

from contextlib import closing, contextmanager

import numpy as np

from rtbf.plan.pipeline import PipelineFile, plan_pipeline


def planned(tables, **source):
    """The driver of a pipeline, with some [source] keys changed."""
    tables = tables | {"source": tables["source"] | source}
    return plan_pipeline(PipelineFile(tables, "test.toml")).driver


@contextmanager
def driving(radio, **source):
    """Yield a driver and an iterator of its blocks."""
    driver = planned(radio.tables, **({"block_samples": 4096} | source))
    with closing(driver.blocks()) as blocks:
        yield driver, filter(None, blocks)


def change(driver, **source):
    return driver.change(type(driver.settings)(**(driver.settings.model_dump() | source)))


def end_of(block):
    return block.sample + block.snapshots


def as_complex(block):
    return block.samples @ np.array([1, 1j])


def tone_hz(block):
    """The frequency on air of the strongest line in channel 0."""
    line = np.argmax(abs(np.fft.fft(as_complex(block)[:, 0])))
    return block.center_hz + np.fft.fftfreq(block.snapshots, 1 / block.sample_rate_hz)[line]


def lead_deg(block, channel, reference=0):
    samples = as_complex(block)
    return np.angle(np.vdot(samples[:, reference], samples[:, channel]), deg=True)

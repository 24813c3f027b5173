"""Importing this loads what most commands need, before they are forked."""

import gc
import importlib
import os
import pkgutil
import sys

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # threads do not survive a fork

import click
import numpy as np
from rtbf.drivers import ad9361, kraken, phaser, soapy

import rtbf
from rtbf.cli.main import rtbf as group
from tests.emulators import soapy as soapy_stand_in
from tests.running import LINE

sys.modules["SoapySDR"] = soapy_stand_in
for verb in group.list_commands(click.Context(group)):
    group.get_command(click.Context(group), verb)
# A process of its own would import everything again. The tutorials do run radios that way.
for driver in (ad9361.Ad9361Driver, kraken.KrakenDriver, phaser.PhaserDriver, soapy.SoapyDriver):
    driver.supervised = False
for module in (
    "adi",
    "distributed",
    "matplotlib.figure",
    "matplotlib.backends.backend_agg",
    "sigmf",
):
    importlib.import_module(module)
for package in ("outputs", "web", "stages", "capture", "batch"):
    path = importlib.import_module(f"rtbf.{package}").__path__
    for found in pkgutil.walk_packages(path, f"rtbf.{package}."):
        importlib.import_module(found.name)
adaptive = {"beams": [{"name": "beam", "az_deg": 0, "adapt": "gsc", "monopulse": True}]}
banded = {"bands": [{"name": "band", "bandwidth_hz": 1e5}]}
for channels, more in ((2, {}), (4, adaptive), (4, banded), (5, adaptive)):
    tables = {"array": LINE | {"elements": channels}, "frames": {"samples": 256}, **more}
    rtbf.Processor(tables, 1e6, 1e9).push(np.ones((256, channels), np.complex64))
gc.freeze()  # or each fork would copy all that the collector walks

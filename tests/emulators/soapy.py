"""A stand-in for the SoapySDR module, with one device that acts as a USRP and hears a scene.

The device's arguments shape it, as in "driver=emulated,channels=2,az_deg=20,timed=0". `faults` is
what its reads meet in turn, joined by "+": ok, overflow, corrupt, error or stall.
"""

import time
from types import SimpleNamespace

import numpy as np

from tests.sim.scenes import line, scene_of

SOAPY_SDR_RX = 1
SOAPY_SDR_HAS_TIME = 4
SOAPY_SDR_CS16, SOAPY_SDR_CF32 = "CS16", "CF32"
SOAPY_SDR_TIMEOUT, SOAPY_SDR_STREAM_ERROR, SOAPY_SDR_CORRUPTION = -1, -2, -3
SOAPY_SDR_OVERFLOW, SOAPY_SDR_NOT_SUPPORTED = -4, -5

OVERFLOW_SNAPSHOTS = 1234
PACKET_SNAPSHOTS = 2040
START_NS = 5_000_000_000
_CLOCK_HZ = 100e6
opened = []


def getLibVersion():
    return "0.8.1-emulated"


def errToStr(code):
    return ["TIMEOUT", "STREAM_ERROR", "CORRUPTION", "OVERFLOW", "NOT_SUPPORTED"][-1 - code]


def _range(low, high):
    return SimpleNamespace(minimum=lambda: low, maximum=lambda: high)


class Device:
    """Its clock moves only as it is read. Without a timed start, a timed one's channels slip."""

    def __init__(self, args):
        keys = dict(pair.split("=") for pair in args.split(","))
        if keys["driver"] != "emulated":
            raise RuntimeError("SoapySDR::Device::make() no match")
        time.sleep(float(keys.get("opening_s", 0)))
        self._channels = count = int(keys.get("channels", 4))
        self._timed = keys.get("timed", "1") == "1"
        self._formats = tuple(keys.get("formats", "CS16+CF32").split("+"))
        self._az_deg = float(keys.get("az_deg", 25))
        self._share = float(keys.get("share", 1))  # of its rate that it delivers
        self.faults = keys.get("faults", "ok").split("+")
        self.rate_hz, self.centers_hz, self.gains_db = 1e6, [1e8] * count, [0.0] * count
        self.automatic, self.choices, self.bandwidths_hz = [True] * count, {}, [0.0] * count
        self.timed_tunings, self.closed, self.scene = 0, False, None
        self._now_ns, self._command_ns, self._queued = START_NS, 0, []
        self.origins = {}  # each packet's index by the clock, and its tuning, by its first snapshot
        opened.append(self)

    def close(self):
        self.closed = True

    def getNumChannels(self, direction):
        return self._channels

    def listClockSources(self):
        return ("internal", "external")

    listTimeSources = listClockSources

    def setClockSource(self, source):
        self.choices["clock"] = source

    def setTimeSource(self, source):
        self.choices["time"] = source

    def listSensors(self):
        return ("ref_locked",)

    def readSensor(self, name):
        return "true"

    def listAntennas(self, direction, channel):
        return ("TX/RX", "RX2")

    def setAntenna(self, direction, channel, name):
        self.choices[channel] = name

    def hasGainMode(self, direction, channel):
        return True

    def setGainMode(self, direction, channel, automatic):
        self.automatic[channel] = automatic

    def getGainRange(self, direction, channel):
        return _range(0, 76)

    def setGain(self, direction, channel, value):
        self.gains_db[channel] = float(round(value))

    def getGain(self, direction, channel):
        return self.gains_db[channel]

    def getFrequencyRange(self, direction, channel):
        return (_range(70e6, 6e9),)

    def setFrequency(self, direction, channel, frequency):
        self.centers_hz[channel] = frequency
        self.timed_tunings += self._command_ns > self._now_ns

    def getFrequency(self, direction, channel):
        return self.centers_hz[channel]

    def setSampleRate(self, direction, channel, rate):
        self.rate_hz = _CLOCK_HZ / max(round(_CLOCK_HZ / rate), 4)

    def getSampleRate(self, direction, channel):
        return self.rate_hz

    def setBandwidth(self, direction, channel, bw):
        self.bandwidths_hz[channel] = bw

    def hasHardwareTime(self, what=""):
        return self._timed

    def getHardwareTime(self, what=""):
        return self._now_ns

    def setHardwareTime(self, timeNs, what=""):
        if what == "CMD":
            self._command_ns = timeNs
        else:
            self._now_ns = timeNs

    def getStreamFormats(self, direction, channel):
        return self._formats

    def setupStream(self, direction, format, channels, args):
        if format not in self._formats:
            raise RuntimeError(f"unknown format {format}")
        return SimpleNamespace(format=format, channels=channels)

    def activateStream(self, stream, flags=0, timeNs=0, numElems=0):
        timed = flags & SOAPY_SDR_HAS_TIME
        if timed and not self._timed:
            return SOAPY_SDR_NOT_SUPPORTED
        if timed and timeNs <= self._now_ns:
            self.faults.insert(0, "error")
        slips = [37.0 * n * (self._timed and not timed) for n in range(self._channels)]
        self.scene = scene_of(
            {"az_deg": self._az_deg},
            antennas=line(self._channels),
            sample_rate_hz=self.rate_hz,
            center_hz=self.centers_hz[0],
            bits=16 if stream.format == SOAPY_SDR_CS16 else None,
            errors={"delay_samples": slips},
        )
        self._start_ns, self._sample = timeNs if timed else self._now_ns, 0
        return 0

    def deactivateStream(self, stream, flags=0, timeNs=0):
        if self._timed:  # packets that are on their way outlive the stream
            self._queued = [self._packet(PACKET_SNAPSHOTS) for _ in range(4)]
        return 0

    def closeStream(self, stream):
        stream.channels = None

    def readStream(self, stream, buffs, numElems, flags=0, timeoutUs=100000):
        fault = self.faults[0] if self.faults else "ok"
        if fault == "stall":
            time.sleep(timeoutUs / 1e6)
            return SimpleNamespace(ret=SOAPY_SDR_TIMEOUT, flags=0, timeNs=0)
        del self.faults[:1]
        if fault != "ok":
            self._sample += OVERFLOW_SNAPSHOTS
            codes = {"overflow": SOAPY_SDR_OVERFLOW, "corrupt": SOAPY_SDR_CORRUPTION}
            return SimpleNamespace(ret=codes.get(fault, SOAPY_SDR_STREAM_ERROR), flags=0, timeNs=0)
        count = min(numElems, PACKET_SNAPSHOTS)
        time_ns, samples = self._queued.pop(0) if self._queued else self._packet(count)
        for buffer, channel in zip(buffs, stream.channels, strict=True):
            assert buffer.flags.c_contiguous, "the real module writes through a bare pointer"
            np.copyto(buffer[:count], samples[:count, channel], casting="no")
        time.sleep(count / self.rate_hz / self._share)
        return SimpleNamespace(ret=count, flags=SOAPY_SDR_HAS_TIME * self._timed, timeNs=time_ns)

    def _packet(self, count):
        time_ns = self._start_ns + round(self._sample * 1e9 / self.rate_hz)
        samples = self.scene.read(self._sample, count)
        self.origins[samples[0].tobytes()] = round(time_ns * self.rate_hz / 1e9), self.centers_hz[0]
        self._sample += count
        self._now_ns = self._start_ns + round(self._sample * 1e9 / self.rate_hz)
        return time_ns, samples

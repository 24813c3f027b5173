"""Emulated AD9361 boards, the ADRV9009 and the QuadMxFE."""

import errno

import numpy as np

from tests.emulators.iio_board import Board, State
from tests.emulators.iio_context import Device

UNITY_GAIN_DB = 40  # at this gain the scene's levels are the converter's
RX1, RX2, LO = "INPUT voltage0", "INPUT voltage1", "OUTPUT altvoltage0"
_PATH_RATES = "BBPLL:983040002 DAC:122880000 T2:122880000 T1:61440000 TF:30720000 TXSAMP:30720000"


class Ad9361Board(Board):
    """One chip with two receivers, as on an FMComms2."""

    chips = ("ad9361-phy",)
    receiver_name = "cf-ad9361-lpc"
    channels = 2
    lo_range = "[70000000 1 6000000000]"

    def make_devices(self):
        lanes = tuple(f"INPUT voltage{lane}" for lane in range(2 * self.channels))
        receiver = Device(self.receiver_name, lanes=lanes)
        transmitter = Device("cf-ad9361-dds-core-lpc")
        if not self.minimal:
            receiver.attributes["DEBUG"] = {"direct_reg_access": ""}
            transmitter.attributes["OUTPUT altvoltage0"] = {"raw": "0", "scale": "0.000000"}
        return [*map(self._chip, self.chips), receiver, transmitter]

    def _chip(self, name):
        inputs = (RX1, RX2)[: self.channels]
        gain = {"gain_control_mode": "slow_attack", "hardwaregain": "71.000000 dB"}
        places = {place: dict(gain) for place in inputs}
        places[RX1] |= {"sampling_frequency": "30720000", "rf_bandwidth": "18000000"}
        places[LO] = {"frequency": "2400000000"}
        places["INPUT out"] = {"voltage_filter_fir_en": "0"}
        places[""] = {"filter_fir_config": "", "tx_path_rates": _PATH_RATES}
        if not self.minimal:
            for place in inputs:
                places[place]["hardwaregain_available"] = "[-3 1 71]"
            places[RX1]["rf_bandwidth_available"] = "[200000 1 56000000]"
            places[RX1]["quadrature_tracking_en"] = "1"
            places[LO]["frequency_available"] = self.lo_range
            places[""] |= {"ensm_mode": "fdd", "multichip_sync": ""}
            places["DEBUG"] = {"direct_reg_access": ""}
        return Device(name, places)

    def accept(self, device, place, name, value):
        if name == "hardwaregain":
            if device.attributes[place]["gain_control_mode"] != "manual":
                raise OSError(errno.EOPNOTSUPP, name)
            return f"{int(float(value))}.000000 dB"
        if name in ("frequency", "sampling_frequency", "rf_bandwidth") and not value.isdigit():
            raise OSError(errno.EINVAL, name)
        return value

    def gains(self):
        inputs = [(chip, place) for chip in self.chips for place in (RX1, RX2)][: self.channels]
        gains_db = np.array([self.number(*each, "hardwaregain") for each in inputs])
        return 10 ** ((gains_db - UNITY_GAIN_DB) / 20)

    def state(self):
        return State(
            self.number("ad9361-phy", RX1, "sampling_frequency"),
            self.number("ad9361-phy", LO, "frequency"),
            self.gains()[:, np.newaxis] * np.eye(self.channels, self.antennas.channels),
        )


class Pluto(Ad9361Board):
    """A Pluto whose second receiver has been enabled."""


class StockPluto(Ad9361Board):
    """A Pluto as it is sold: one receiver, and the AD9363's range."""

    channels = 1
    lo_range = "[325000000 1 3800000000]"


class Fmcomms5(Ad9361Board):
    """Two chips. Chip B hears nothing unless it is tuned like chip A.

    With `redraws`, its phase, `chip_b_deg`, is drawn again whenever an LO or a rate is written.
    """

    chips = ("ad9361-phy", "ad9361-phy-B")
    receiver_name = "cf-ad9361-A"
    channels = 4

    def __init__(self, *arguments, redraws=False, **options):
        self.redraws, self.chip_b_deg = redraws, 0.0
        self._random = np.random.default_rng(5)
        super().__init__(*arguments, **options)

    def accept(self, device, place, name, value):
        if self.redraws and name in ("frequency", "sampling_frequency"):
            self.chip_b_deg = self._random.uniform(-180, 180)
        return super().accept(device, place, name, value)

    def gains(self):
        alike = all(
            self.number(self.chips[0], *setting) == self.number(self.chips[1], *setting)
            for setting in ((LO, "frequency"), (RX1, "sampling_frequency"))
        )
        chip_b = alike * np.exp(1j * np.radians(self.chip_b_deg))
        return super().gains() * np.array([1, 1, chip_b, chip_b])


class Adrv9009(Board):
    """Two receivers with one LO. Their fixed rate is the scene's."""

    channels = 2

    def make_devices(self):
        gain = {"gain_control_mode": "slow_attack", "hardwaregain": "30.000000 dB"}
        places = {RX1: dict(gain), RX2: dict(gain), LO: {"frequency": "2000000000"}}
        places[RX1]["sampling_frequency"] = str(round(self.scene.sample_rate_hz))
        lanes = tuple(f"INPUT voltage{n}_{part}" for n in range(2) for part in "iq")
        return [
            Device("adrv9009-phy", places),
            Device("axi-adrv9009-rx-hpc", lanes=lanes, bits=16),
            Device("axi-adrv9009-rx-obs-hpc"),
            Device("axi-adrv9009-tx-hpc"),
        ]

    def state(self):
        center_hz = self.number("adrv9009-phy", LO, "frequency")
        return State(self.scene.sample_rate_hz, center_hz, np.eye(2))


class QuadMxfe(Board):
    """Sixteen channels that sample at 4 GS/s. Their fixed output rate is the scene's."""

    channels = 16
    adc_hz = 4_000_000_000

    def make_devices(self):
        chips = [Device(f"axi-ad9081-rx-{chip}", self._paths(), bits=16) for chip in range(4)]
        chips[3].lanes = tuple(f"INPUT voltage{n}_{part}" for n in range(16) for part in "iq")
        chips[3].attributes["DEBUG"] = {"direct_reg_access": ""}
        attenuator = {"hardwaregain": "0.000000 dB", "hardwaregain_available": "[-31.5 0.5 0]"}
        return [
            *chips,
            Device("axi-ad9081-tx-3", lanes=("OUTPUT voltage0_i", "OUTPUT voltage0_q")),
            Device("hmc425a", {"OUTPUT voltage0": attenuator}),
            Device("one-bit-adc-dac"),
        ]

    def _paths(self):
        places = {}
        for n in range(4):
            places[f"INPUT voltage{n}_i"] = {
                "label": f"FDDC{n}->CDDC{n}->ADC{n}",
                "main_nco_frequency": "1000000000",
                "main_nco_frequency_available": "[-2000000000 1 2000000000]",
                "channel_nco_frequency": "0",
                "nyquist_zone": "odd",
                "adc_frequency": str(self.adc_hz),
                "sampling_frequency": str(round(self.scene.sample_rate_hz)),
            }
            places[f"OUTPUT voltage{n}_i"] = {"label": f"FDUC{n}->CDUC{n}->DAC{n}"}
        return places

    def state(self):
        paths = [(f"axi-ad9081-rx-{n // 4}", f"INPUT voltage{n % 4}_i") for n in range(16)]
        mixers_hz = np.array([self.number(*path, "main_nco_frequency") for path in paths])
        mixers_hz += [self.number(*path, "channel_nco_frequency") for path in paths]
        # A real signal appears at plus and minus its frequency, and again every adc_hz.
        wanted_hz = self.scene.center_hz
        images = [
            (side * mixers_hz[0] + zone * self.adc_hz, side < 0)
            for side in (1, -1)
            for zone in range(3)
        ]
        center_hz, mirrored = min(images, key=lambda image: abs(image[0] - wanted_hz))
        gain = 10 ** (self.number("hmc425a", "OUTPUT voltage0", "hardwaregain") / 20)
        mix = np.diag(gain * (mixers_hz == mixers_hz[0]))
        return State(self.scene.sample_rate_hz, center_hz, mix, mirrored)

"""An emulated CN0566: the board behind its Raspberry Pi, and the Pluto that samples it."""

import cmath
import math

import numpy as np

from tests.emulators.iio_board import Attributes
from tests.emulators.iio_boards import LO, Pluto
from tests.emulators.iio_context import Device

# The element, counted from 1, at each input of a beamformer. BEAM0 feeds the Pluto's channel 0.
WIRING = {"BEAM0": (7, 8, 5, 6), "BEAM1": (3, 4, 1, 2)}
PHASE_STEP_DEG = 360 / 128

_BEAMFORMER = """sequencer_enable beam_mem_enable bias_mem_enable pol sw_drv_en_pol tr_source tr_spi
    sw_drv_en_tr sw_drv_tr_state rx_vga_enable rx_vm_enable rx_lna_enable bias_current_rx_lna
    bias_current_rx tx_vga_enable tx_vm_enable tx_drv_enable bias_current_tx_drv bias_current_tx
    rx_en tx_en lna_bias_out_enable rx_load_spi tx_load_spi"""
_SYNTHESISER = """frequency powerdown frequency_deviation_range frequency_deviation_step
    frequency_deviation_time ramp_mode"""
_SYNTHESISER_DEBUG = """adi,delay-start-word adi,delay-clk-sel-pfd-x-clk1-enable
    adi,delay-start-enable adi,ramp-delay-enable adi,txdata-trigger-delay-enable
    adi,single-full-triangle-enable adi,txdata-trigger-enable"""
_PINS = "VCTRL_1 VCTRL_2 DIV_MR DIV_S0 DIV_S1 DIV_S2 RX_LOAD TR TX_SW MUXOUT"


def _zeros(names):
    return dict.fromkeys(names.split(), "0")


class PhaserBoard(Attributes):
    """Two ADAR1000 beamformers and the LO. Gains and phases take effect when they are latched."""

    def __init__(self):
        self.pluto = None
        super().__init__()

    def make_devices(self):
        self.weights = np.zeros((2, 8), complex)
        synthesiser = _zeros(_SYNTHESISER) | {"ramp_mode_available": "disabled continuous_sawtooth"}
        synthesiser["frequency"] = "3000000000"
        pins = {
            f"OUTPUT voltage{n}": {"label": label, "raw": "0"}
            for n, label in enumerate(_PINS.split())
        }
        return [
            *map(self._beamformer, WIRING),
            Device("adf4159", {LO: synthesiser, "DEBUG": _zeros(_SYNTHESISER_DEBUG)}),
            Device("one-bit-adc-dac", pins),
            Device("ad7291", {"INPUT voltage0": {"raw": "0", "scale": "0.61"}}),
        ]

    def _beamformer(self, label):
        places = {"": _zeros(_BEAMFORMER) | {"label": label}, "DEBUG": {"direct_reg_access": ""}}
        for n in range(4):
            places[f"INPUT voltage{n}"] = _zeros("hardwaregain phase attenuation") | {
                "powerdown": "1",
                "hardwaregain_available": "[0 1 127]",
            }
        return Device(f"adar1000_{label}", places)

    def write(self, device, place, name, value):
        with self.pluto.lock:
            self.pluto.catch_up()
            super().write(device, place, name, value)

    def accept(self, device, place, name, value):
        if name == "rx_load_spi":
            self._latch(device)
        return value

    def _latch(self, device):
        chip = device.attributes[""]
        for n, element in enumerate(WIRING[chip["label"]]):
            path = device.attributes[f"INPUT voltage{n}"]
            is_on = chip["rx_en"] == "1" and path["powerdown"] == "0"
            # The attribute is 1 when the 23 dB attenuator is bypassed.
            passed = 1 if path["attenuation"] == "1" else 0.07
            gain = is_on * passed * int(path["hardwaregain"]) / 127
            phase_deg = round(float(path["phase"]) / PHASE_STEP_DEG) * PHASE_STEP_DEG
            channel = list(WIRING).index(chip["label"])
            self.weights[channel, element - 1] = cmath.rect(gain, math.radians(phase_deg))


class PhaserPluto(Pluto):
    """Samples the two sums after a mixer whose LO, four times the synthesiser, is above them."""

    def __init__(self, *arguments, **options):
        self.front = PhaserBoard()
        self.front.pluto = self
        super().__init__(*arguments, **options)

    def state(self):
        state = super().state()
        mixer_hz = 4 * self.front.number("adf4159", LO, "frequency")
        mix = self.gains()[:, np.newaxis] * self.front.weights / 2
        return state._replace(center_hz=mixer_hz - state.center_hz, mix=mix, mirrored=True)

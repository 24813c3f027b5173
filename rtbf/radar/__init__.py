"""The radar's pulses, range-Doppler maps, detectors and angles."""

"""Transmissions: finding each in time and frequency, and telling whose it is."""

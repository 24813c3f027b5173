"""Measuring the channels from a reference signal."""

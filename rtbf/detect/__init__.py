"""Deciding where there is a signal: in frequency and in time."""

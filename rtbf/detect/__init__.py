"""Deciding where there is a signal: in frequency, in time and in range."""

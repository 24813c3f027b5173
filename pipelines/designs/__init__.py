"""Commented example specifications for `rtbf design`."""

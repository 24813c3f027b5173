"""Curves and levels, for the page and for plots."""

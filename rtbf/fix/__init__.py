"""Positions from the bearings of several stations, or of one that moves."""

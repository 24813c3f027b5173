"""Geometry, steering and subarrays."""

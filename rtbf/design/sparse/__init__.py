"""Subarrays with gaps (Feng, 2013)."""

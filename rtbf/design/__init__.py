"""Tapers and weight synthesis."""

"""Commented pipeline presets."""

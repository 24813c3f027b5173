"""Simulated scenes and receivers."""

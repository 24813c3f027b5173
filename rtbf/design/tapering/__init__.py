"""Tapers for a sidelobe level, or for a level on each lobe."""

"""Shaped beams and nulls, by full weights or by phases alone (Nickel, 2007)."""

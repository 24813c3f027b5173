"""Beam weights from a covariance: constraints, adaptation and monopulse."""

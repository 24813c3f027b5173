"""Directions of arrival from a covariance."""

"""Compiled code that touches samples."""

"""Blocks, frames, the driver protocol and the wire format."""

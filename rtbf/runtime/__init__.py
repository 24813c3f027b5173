"""Threads, processes and signals around the engine."""

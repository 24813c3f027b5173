"""Monopulse beams from overlapped subarrays (Lee and Tseng, 1993)."""

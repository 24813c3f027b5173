"""From a beam's samples to what a listener wants: another rate, a usable level, or audio."""

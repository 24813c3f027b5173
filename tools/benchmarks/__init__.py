"""The benchmark behind tools/bench. Each topic is a module that yields `Comparison`s."""

"""The tables of a pipeline file. Each key carries its policy."""

"""From a pipeline file and the files that it names to something that can run."""

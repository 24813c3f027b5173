"""The page, the metrics and the feeds, served over HTTP."""

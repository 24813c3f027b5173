"""Matrix pencils and virtual filling, for channels on a line (Feng, 2013)."""

"""What is wrong with a station, and what its stages cost."""

"""A design in words and in pictures."""

"""Whether samples fit their array, and if not, why."""

"""What given weights achieve: their patterns, figures and tolerances."""

"""Maximum-likelihood directions and their uncertainty."""

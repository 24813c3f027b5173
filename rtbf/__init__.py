"""A real-time streaming beamformer and direction finder."""

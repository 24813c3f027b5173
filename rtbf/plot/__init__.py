"""Pictures of track logs and captures."""

"""Pipeline settings, and the stages that turn blocks into frames."""

"""Many replays or simulations, run in parallel and gathered into one table."""

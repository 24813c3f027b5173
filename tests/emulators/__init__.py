"""Stand-in radios on loopback, fed by the simulator."""

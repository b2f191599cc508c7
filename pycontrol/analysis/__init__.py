"""Operating points and small-signal models of a network under droop control."""

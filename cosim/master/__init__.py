"""The co-simulation master: the loop in Python and in C, the timeline, and the channel."""

"""Time series from a user's files: their layout, their time stamps, and their values."""

"""The Koopman models: the paper's lift, the lift around an operating point, and their laws."""

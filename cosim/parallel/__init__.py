"""Running many jobs, here or on a cluster. This package knows nothing of microgrids."""

"""The studies. Each returns data with a `summary`; `cosim.reports` draws it."""

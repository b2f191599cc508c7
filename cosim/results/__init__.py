"""What a run gives: rows, extremes, metrics, diagnostics and the verdict."""

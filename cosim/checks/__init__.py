"""What is checked before a run: stability, feasibility and likely typing errors."""

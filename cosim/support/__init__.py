"""Atomic writes, Ctrl-C, progress, worker processes and diagnostics."""

"""Screening of single contingencies."""

"""Spectra as flat arrays, and what is done to their peaks."""

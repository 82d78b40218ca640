"""Comparing sequenced peptides with their labels."""

"""The one path from groups of spectra to ranked peptides."""

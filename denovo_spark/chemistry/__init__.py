"""Residues, modifications, peptides, enzymes and tolerances."""

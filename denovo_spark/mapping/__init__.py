"""Target-decoy mapping: where de novo peptides lie in proteins, and how often they lie there by chance."""

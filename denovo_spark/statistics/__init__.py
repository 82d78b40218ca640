"""What identified spectra say about fragmentation, as whole-number counts that add up over any split."""

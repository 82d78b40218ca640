"""Mirror proteases: finding the spectra of one stretch of protein in two digests (DiNovo's MirrorFinder)."""

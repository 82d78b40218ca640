"""pNovo (Chi et al. 2010), with the merged graphs of pNovoM2 (Cao et al. 2026)."""

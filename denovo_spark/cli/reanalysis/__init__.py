"""The parts of the `reanalyze` job."""

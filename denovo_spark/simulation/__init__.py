"""Labelled spectra made by a model of fragmentation, for examples, tests and pre-training."""

"""Fitting the network scorer. Needs PyTorch."""

"""UniNovo (Jeong, Kim and Pevzner 2013): Bayesian site probabilities from counted features."""

"""UVnovo: a random forest over all the views of a group, and a hidden Markov model."""

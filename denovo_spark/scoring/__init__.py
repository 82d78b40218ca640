"""Site scorers and rankers."""

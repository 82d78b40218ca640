"""Finding and removing a run's systematic mass error, without sequencing it first."""

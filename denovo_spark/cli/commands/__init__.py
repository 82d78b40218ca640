"""One module a job, found by its name. Each has a `Settings` dataclass and `run(settings, job)`."""

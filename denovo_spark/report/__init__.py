"""report.html: one file that needs no network, and whose size does not depend on the run's."""

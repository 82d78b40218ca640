"""`spark-submit jobs/ingest.py ...` takes the same arguments as `denovo-spark ingest ...`."""

import sys

from denovo_spark.cli.main import main

if __name__ == "__main__":
    sys.exit(main(["ingest", *sys.argv[1:]]))

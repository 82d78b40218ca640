"""`spark-submit jobs/simulate.py ...` takes the same arguments as `denovo-spark simulate ...`."""

import sys

from denovo_spark.cli.main import main

if __name__ == "__main__":
    sys.exit(main(["simulate", *sys.argv[1:]]))

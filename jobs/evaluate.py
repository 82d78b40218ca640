"""`spark-submit jobs/evaluate.py ...` takes the same arguments as `denovo-spark evaluate ...`."""

import sys

from denovo_spark.cli.main import main

if __name__ == "__main__":
    sys.exit(main(["evaluate", *sys.argv[1:]]))

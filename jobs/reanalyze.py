"""`spark-submit jobs/reanalyze.py ...` takes the same arguments as `denovo-spark reanalyze ...`."""

import sys

from denovo_spark.cli.main import main

if __name__ == "__main__":
    sys.exit(main(["reanalyze", *sys.argv[1:]]))

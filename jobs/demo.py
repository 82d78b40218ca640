"""`spark-submit jobs/demo.py ...` takes the same arguments as `denovo-spark demo ...`."""

import sys

from denovo_spark.cli.main import main

if __name__ == "__main__":
    sys.exit(main(["demo", *sys.argv[1:]]))

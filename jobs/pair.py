"""`spark-submit jobs/pair.py ...` takes the same arguments as `denovo-spark pair ...`."""

import sys

from denovo_spark.cli.main import main

if __name__ == "__main__":
    sys.exit(main(["pair", *sys.argv[1:]]))

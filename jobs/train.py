"""`spark-submit jobs/train.py ...` takes the same arguments as `denovo-spark train ...`."""

import sys

from denovo_spark.cli.main import main

if __name__ == "__main__":
    sys.exit(main(["train", *sys.argv[1:]]))

"""`spark-submit jobs/sequence.py ...` takes the same arguments as `denovo-spark sequence ...`."""

import sys

from denovo_spark.cli.main import main

if __name__ == "__main__":
    sys.exit(main(["sequence", *sys.argv[1:]]))

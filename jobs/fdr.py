"""`spark-submit jobs/fdr.py ...` takes the same arguments as `denovo-spark fdr ...`."""

import sys

from denovo_spark.cli.main import main

if __name__ == "__main__":
    sys.exit(main(["fdr", *sys.argv[1:]]))

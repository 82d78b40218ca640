"""`spark-submit jobs/mirror.py ...` takes the same arguments as `denovo-spark mirror ...`."""

import sys

from denovo_spark.cli.main import main

if __name__ == "__main__":
    sys.exit(main(["mirror", *sys.argv[1:]]))

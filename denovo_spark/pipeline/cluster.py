"""What must hold on a cluster, checked before any work is sent there."""

import logging
import re
import socket
import threading

from pyspark.sql import SparkSession

from denovo_spark import __version__, storage
from denovo_spark.errors import UserError

NOT_SHARED = "on a cluster, --output must be on a file system or in a store that all machines share"
_SECONDS_BEFORE_NOTICE = 60.0
_WAITING = "no executor has answered yet; does the cluster have the cores and the memory that were asked for?"

log = logging.getLogger(__name__)


def is_cluster(spark: SparkSession) -> bool:
    """Whether tasks run outside the driver's JVM."""
    return re.fullmatch(r"local(\[.*\])?", spark.sparkContext.master or "") is None


def check_executors(spark: SparkSession, witness: str | None, version: str = __version__) -> None:
    """Require this release on the executors, and that they see a file which the driver has written.

    This also waits for them, so that the work is planned for the cores that they bring.
    """

    def look(_: int) -> tuple[str, str, bool]:
        import denovo_spark

        return socket.gethostname(), denovo_spark.__version__, witness is None or storage.exists(witness)

    context = spark.sparkContext
    # Spark's own log, which would say so, is off.
    notice = threading.Timer(_SECONDS_BEFORE_NOTICE, log.warning, [_WAITING])
    notice.start()
    try:
        answers = context.parallelize(range(context.defaultParallelism)).map(look).collect()
    finally:
        notice.cancel()
    for host, theirs, sees_witness in answers:
        if theirs != version:
            raise UserError(f"the executor on {host} has denovo-spark {theirs}, and the driver has {version}")
        if not sees_witness:
            raise UserError(f"the executor on {host} cannot see {witness}; {NOT_SHARED}")

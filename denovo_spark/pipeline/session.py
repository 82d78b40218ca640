"""The Spark session. Every setting here is a default: whatever the user has set is left as it is."""

import contextlib
import logging
import os
import re
import shutil
import signal
import subprocess
import sys
import threading
from collections.abc import Mapping
from typing import Any

from pyspark import SparkConf, SparkContext
from pyspark.errors import PySparkRuntimeError
from pyspark.java_gateway import launch_gateway
from pyspark.sql import SparkSession

from denovo_spark.errors import UserError

OLDEST_JAVA = 17
NO_CONNECT = "this needs a classic Spark session; under Spark Connect, use api.sequence or api.sequence_udf"
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS")

_EVERYWHERE = {
    # Spark runs one worker a core already.
    **{f"spark.executorEnv.{variable}": "1" for variable in _THREAD_VARIABLES},
    "spark.sql.execution.arrow.pyspark.enabled": "true",
    # A row is a whole spectrum, so Spark's 4,096 rows a batch could be hundreds of megabytes.
    "spark.sql.parquet.columnarReaderBatchSize": "512",
    "spark.sql.execution.arrow.maxBytesPerBatch": str(32 * 2**20),
    "spark.python.sql.dataFrameDebugging.enabled": "false",
    # With it, queries get Python workers of their own, which load the kernels a second time.
    "spark.sql.execution.pyspark.udf.simplifiedTraceback.enabled": "false",
    # With it, Python workers start in a folder of the session's, where --archives were not unpacked.
    "spark.sql.artifact.isolation.enabled": "false",
}
_LOCAL = {
    "spark.driver.host": "127.0.0.1",
    "spark.driver.bindAddress": "127.0.0.1",
    "spark.ui.enabled": "false",
    "spark.python.daemon.module": "udfs.daemon",
    # A job that was suspended for two minutes would find its only executor given up for dead.
    "spark.storage.blockManagerHeartbeatTimeoutMs": "30d",
}
_SHUFFLE_PARTITIONS_A_CORE = 4
# The optimising compiler doubles the CPU time of Spark's start, which a JVM with little work never wins back.
_LIGHT_JVM = "-XX:TieredStopAtLevel=1"
# MLlib's extension, which no job uses, takes two seconds to load. A cluster may need extensions of its own.
_LIGHT_AND_LOCAL = {"spark.sql.extensions.test.loadFromCp": "false"}
# What the JVM prints before its logging can be set.
_BANNER = re.compile(
    rb"Using incubator modules|default log4j profile|Setting default log level|To adjust logging level"
    rb"|resolves to a loopback address|Set SPARK_LOCAL_IP"
)

log = logging.getLogger(__name__)


def start_session(
    name: str,
    master: str | None = None,
    *,
    verbose: bool = False,
    defaults: Mapping[str, str] | None = None,
    light: bool = False,
) -> SparkSession:
    """Start Spark, under spark-submit or on its own. `defaults` add to those of this module.

    `light` says that the session is for one job that gives the JVM little work, so it should start quickly.
    """
    if "SPARK_REMOTE" in os.environ or (master or "").startswith("sc://"):
        raise UserError(NO_CONNECT)
    if active := SparkSession.getActiveSession():
        require_classic(active)
    jvm = _start_jvm(light)
    conf = SparkConf()
    if active is None:
        _quieten(jvm, conf, verbose)
    if master and (submitted := _submitted_master(jvm, conf)) not in (None, master):
        log.warning("the master is spark-submit's, %s, and not the job's, %s", submitted, master)
    elif master:
        conf.setMaster(master)
    conf.setIfMissing("spark.master", "local[*]")
    if conf.get("spark.app.name", "pyspark-shell") == "pyspark-shell":
        # Started without spark-submit, the JVM takes itself for a shell, and draws stage bars.
        conf.setAppName(f"denovo-spark {name}").set("spark.ui.showConsoleProgress", "false")
    local = re.fullmatch(r"local(-cluster)?(\[.*\])?", conf.get("spark.master") or "") is not None
    here = local_defaults() | (_LIGHT_AND_LOCAL if light else {}) if local else {}
    for key, value in {**_EVERYWHERE, **here, **(defaults or {})}.items():
        conf.setIfMissing(key, value)
    os.environ.setdefault("PYSPARK_PYTHON", conf.get("spark.pyspark.python") or sys.executable)

    interrupt = signal.getsignal(signal.SIGINT)
    try:
        spark = SparkSession.builder.config(conf=conf).getOrCreate()
    except Exception as error:
        if "Could not parse Master URL" not in str(error):
            raise
        raise UserError(
            f"master '{conf.get('spark.master')}' is not a Spark master such as local[4]"
        ) from None
    # PySpark's own handler calls the JVM in the middle of another call, which ends in a trace.
    if threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGINT, interrupt)
    if local and active is None and not conf.contains("spark.sql.shuffle.partitions"):
        cores = spark.sparkContext.defaultParallelism
        spark.conf.set("spark.sql.shuffle.partitions", _SHUFFLE_PARTITIONS_A_CORE * cores)
    return spark


def is_awaited() -> bool:
    """Whether this is a driver in a YARN container, whose application fails unless it soon has a context."""
    return {"PYSPARK_GATEWAY_PORT", "CONTAINER_ID", "NM_HOST"} <= os.environ.keys()


def is_connect(spark: SparkSession) -> bool:
    return type(spark).__module__.startswith("pyspark.sql.connect")


def require_classic(spark: SparkSession) -> SparkSession:
    """Accumulators and broadcasts need a SparkContext, which Spark Connect does not have."""
    if is_connect(spark):
        raise UserError(NO_CONNECT)
    return spark


def local_defaults() -> dict[str, str]:
    """Java ignores TMPDIR, so Spark would sort in the system's temporary folder whatever that says."""
    if not os.environ.get("TMPDIR"):
        return _LOCAL
    folder = os.path.abspath(os.environ["TMPDIR"])
    # Spark would take a comma for the start of a second folder.
    if "," not in folder and os.path.isdir(folder) and os.access(folder, os.W_OK | os.X_OK):
        return _LOCAL | {"spark.local.dir": folder}
    log.warning(
        "Spark does not use TMPDIR (%s): it must be a writable folder with no comma in its path", folder
    )
    return _LOCAL


def is_running(spark: SparkSession) -> bool:
    try:
        return not spark.sparkContext._jsc.sc().isStopped()
    except Exception:  # The context is stopped, or its JVM is gone.
        return False


def _submitted_master(jvm: Any, conf: SparkConf) -> str | None:
    """The master that the user gave to spark-submit, which itself fills in local[*] where there is none."""
    if "PYSPARK_GATEWAY_PORT" not in os.environ:
        return None
    own_arguments = (jvm.System.getProperty("sun.java.command") or "").partition(".py")[0]
    is_given = conf.get("spark.master") != "local[*]" or re.search(r"(--|spark\.)master\b", own_arguments)
    return conf.get("spark.master") if is_given else None


def _start_jvm(light: bool) -> Any:
    """Start the JVM before the context, so that the user's own settings can be read from it."""
    gateway = None
    if SparkContext._jvm is None and "PYSPARK_GATEWAY_PORT" not in os.environ:
        _require_java()
        reading, writing = os.pipe()
        threading.Thread(target=_forward_without_banners, args=[reading], daemon=True).start()
        options = {"SPARK_SUBMIT_OPTS": _LIGHT_JVM} if light and "SPARK_SUBMIT_OPTS" not in os.environ else {}
        os.environ.update(options)
        try:
            gateway = launch_gateway(popen_kwargs={"stderr": writing})
        except PySparkRuntimeError as error:
            raise UserError("Spark's JVM did not start; check SPARK_HOME and PYSPARK_SUBMIT_ARGS") from error
        finally:
            os.close(writing)
            for name in options:
                del os.environ[name]
    SparkContext._ensure_initialized(gateway=gateway)
    return SparkContext._jvm


def _forward_without_banners(pipe: int) -> None:
    with open(pipe, "rb") as lines:
        for line in lines:
            if not _BANNER.search(line):
                # The pipe must be drained even if nobody listens, or the JVM would block.
                with contextlib.suppress(OSError):
                    os.write(2, line)


def _require_java() -> None:
    home = os.environ.get("JAVA_HOME")
    java = shutil.which("java", path=os.path.join(home, "bin") if home else None)
    advice = f"Spark needs Java {OLDEST_JAVA} or later (on Debian: apt-get install default-jre-headless)"
    if java is None:
        raise UserError(
            f"there is no java {f'under JAVA_HOME ({home})' if home else 'on the PATH'}; {advice}"
        )
    banner = subprocess.run([java, "-version"], capture_output=True, text=True, check=False).stderr
    version = re.search(r'version "((\d+)[^"]*)"', banner)
    if version and int(version[2]) < OLDEST_JAVA:
        raise UserError(f"{java} is Java {version[1]}; {advice}")


def _quieten(jvm: Any, conf: SparkConf, verbose: bool) -> None:
    """Spark logs a failed task's whole trace as an error, so quiet means off."""
    # Spark would otherwise set its logging up later, and undo what follows.
    getattr(getattr(jvm.org.apache.spark.util, "Utils$"), "MODULE$").initializeForcefully(False, True)
    log4j = jvm.org.apache.logging.log4j
    source = log4j.LogManager.getContext(False).getConfiguration().getConfigurationSource().getLocation()
    users_own = source is not None and "org/apache/spark/log4j2" not in source
    if not users_own and not conf.contains("spark.log.level"):
        log4j.core.config.Configurator.setRootLevel(log4j.Level.WARN if verbose else log4j.Level.OFF)

import os
import subprocess
import sys
import zipfile

KERNEL = "from denovo_spark.jit import kernel\n\n@kernel\ndef double(x):\n    return {} * x\n"
CALL = "from example import double; print(double(21), sum(double.stats.cache_misses.values()))"


def start(tmp_path, install):
    """As a container's user, who has no home to write to."""
    environment = {name: value for name, value in os.environ.items() if "CACHE" not in name}
    path = os.pathsep.join([str(install), os.environ.get("PYTHONPATH", "")])
    environment |= {"PYTHONPATH": path, "HOME": os.devnull, "TMPDIR": str(tmp_path)}
    return subprocess.Popen([sys.executable, "-c", CALL], env=environment, stdout=subprocess.PIPE, text=True)


def test_workers_compile_once_between_them_wherever_the_code_lies(tmp_path):
    # Nothing can be written into a zip, not even by root.
    with zipfile.ZipFile(tmp_path / "read-only.zip", "w") as archive:
        archive.writestr("example.py", KERNEL.format(2))
    for name, factor in (("unpacked", 2), ("edited", 3)):
        (tmp_path / name).mkdir()
        (tmp_path / name / "example.py").write_text(KERNEL.format(factor))
    workers = [
        start(tmp_path, tmp_path / name) for name in ("read-only.zip", "unpacked", "unpacked", "edited")
    ]
    *same, edited = (worker.communicate()[0] for worker in workers)
    assert sorted(same) == ["42 0\n", "42 0\n", "42 1\n"] and edited == "63 1\n"

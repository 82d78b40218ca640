#!/bin/sh
# Pack denovo-spark and its dependencies for `spark-submit --archives`.
#   scripts/pack-environment.sh environment.tar.gz [EXTRAS, such as train]
# Run it on the executors' kind of machine. PYTHON must lie at the same path there: it is not packed.
set -e
archive=${1:?name the archive to write, such as environment.tar.gz}
checkout=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work" "$archive.partial"' EXIT

# A build in the checkout would leave files there, and pick up those of an earlier one.
mkdir "$work/source"
(cd "$checkout" && cp -R pyproject.toml README.md LICENSE denovo_spark udfs "$work/source")

python=$("${PYTHON:-python3}" -c 'import os, sys; print(os.path.realpath(sys.executable))')
"$python" -m venv "$work/environment"
pip="$work/environment/bin/python -m pip --quiet --disable-pip-version-check"
$pip install "$work/source${2:+[$2]}"
# Spark gives its workers the PySpark that matches it.
$pip uninstall --yes pyspark py4j pip

tar -C "$work/environment" -cf "$work/environment.tar" .
gzip -1 <"$work/environment.tar" >"$archive.partial"
mv "$archive.partial" "$archive"
echo "Wrote $archive ($(du -h "$archive" | cut -f 1)). The executors need $python."

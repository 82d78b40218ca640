#!/bin/sh
# Spark's launchers look for PySpark with the first python3 on the PATH, so .venv/bin/spark-submit
# fails unless the venv is activated. They all source find-spark-home: make it put its own folder first.
set -e
script="$1/find-spark-home"
line='PATH="$(cd "$(dirname "$0")" && pwd):$PATH"'

if ! grep -qF "$line" "$script"; then
    { head -n 1 "$script"; echo "$line"; tail -n +2 "$script"; } >"$script.new"
    chmod +x "$script.new"
    mv "$script.new" "$script"
fi

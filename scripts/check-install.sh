#!/bin/sh
# Install the last commit from a wheel and from its git URL, each into a new venv outside the checkout,
# and sequence a simulated file there. Needs `make setup` first.
set -e
checkout=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"
unset PYTHONPATH

git clone --quiet "$checkout" source
"$checkout/.venv/bin/python" -m build --wheel --outdir dist source >/dev/null

for package in "$work"/dist/*.whl "git+file://$checkout"; do
    echo "== $package"
    "$checkout/.venv/bin/python" -m venv --clear venv
    venv/bin/pip install --quiet --disable-pip-version-check "$package"
    venv/bin/denovo-spark simulate --count 100 --output run --overwrite
    venv/bin/denovo-spark sequence run/simulated.mgf --output out --overwrite
    grep -q '"sequenced": [1-9]' out/summary.json
done

#!/usr/bin/env bash
# Install Winze outside the checkout, from a wheel and from its git URL, and run the demo.
set -euo pipefail
checkout=$(cd "$(dirname "$0")/.." && pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"

"$checkout/.venv/bin/python" -m build --quiet --wheel --outdir dist "$checkout"
"$checkout/.venv/bin/python" -m venv venv
venv/bin/pip install --quiet -c "$checkout/constraints.txt" dist/winze-*.whl
venv/bin/pip install --quiet --no-deps --no-compile --target from-git "git+file://$checkout"
for package in winze_shared winze_edge winze_fleet; do
    diff -r -x __pycache__ "from-git/$package" venv/lib/python*/site-packages/$package ||
        { echo "The wheel and the git URL differ; commit first." >&2 && exit 1; }
done
venv/bin/winze demo --keep site | tee demo.txt
grep -Eq 'found +([1-9][0-9]*) of \1, and 0 false' demo.txt
test -s site/plan.png
venv/bin/winze -C site blasts report B1 --out report.html >/dev/null
venv/bin/winze -C site broker unit >/dev/null

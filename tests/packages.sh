#!/usr/bin/env bash
# Install Winze outside the checkout, from a wheel and then from its git URL, and run the demo.
set -euo pipefail
checkout=$(cd "$(dirname "$0")/.." && pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"

"$checkout/.venv/bin/python" -m build --quiet --wheel --outdir dist "$checkout"
"$checkout/.venv/bin/python" -m venv venv
for source in dist/winze-*.whl "git+file://$checkout"; do
    echo "Installing $source"
    venv/bin/pip install --quiet -c "$checkout/constraints.txt" "$source"
    venv/bin/winze demo --keep site | tee demo.txt
    grep -Eq 'found +([1-9][0-9]*) of \1, and 0 false' demo.txt
    test -s site/plan.png
    venv/bin/pip uninstall --quiet --yes winze
    rm -r site
done

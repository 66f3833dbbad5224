#!/usr/bin/env bash
# Lets jobs in the conda environment import the library of the checkout that they run in.
set -euo pipefail
echo "$PWD/workflow" >"$(python -c 'import site; print(site.getsitepackages()[0])')/direct3g.pth"

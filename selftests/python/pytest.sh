#!/bin/bash
# SPDX-License-Identifier: MIT
# The Python package's own tests. Any arguments are for pytest.

top=$(realpath "$(dirname "$0")/../..")
export PSM_BUILD PYTHONDONTWRITEBYTECODE=1 PYTEST_DISABLE_PLUGIN_AUTOLOAD=1
PSM_BUILD=$(realpath "${PSM_BUILD:-$top/build}")

options=(--tap --quiet --tb=short -p pytest_timeout)
# Under emulation, leave out what starts an interpreter or never reaches the engine.
((${PSM_EFFORT:-100} == 100)) || options+=(-m 'not native' --assert=plain)

cd "$top/libpsmu/bindings/python" || exit
exec "$PSM_BUILD/python3" -m pytest "${options[@]}" "$@"

# SPDX-License-Identifier: MIT
# shellcheck shell=bash disable=SC2154
# For the tests that source tap.sh.

# layouts_agree C-PROGRAM CXX-PROGRAM shared|native
layouts_agree()
{
	"$1" >expected || return
	run timeout 120 "$2" "$3"
	diff expected out >>err && ((status == 0)) && grep -q "angle at 4" out && ! grep -q "check -" out
}

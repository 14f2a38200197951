#!/bin/bash
# SPDX-License-Identifier: MIT
# The C in the manual and in README.md is code that the tests compile and run, and
# README.md lists the manual's pages.
# shellcheck disable=SC2317 # "check" calls the functions

# shellcheck source=selftests/tap.sh
. "$(dirname "$0")/../tap.sh"

# passes NAME [VARIABLE=VALUE]
passes()
{
	run env -u PSM_JITTER "${@:2}" timeout -k 10 120 "$build/samples/$1" </dev/null
	((status == 0))
}

# inline_c PAGE...: the directives for C, and the calls of the library in literal blocks.
inline_c()
{
	awk '
		FNR == 1 { margin = -1 }
		/^[ \t]*$/ { next }
		{ indent = match($0, /[^ \t]/) - 1 }
		margin >= 0 && indent > margin {
			if (/(psmu|PSMU)_[A-Za-z0-9_]+\(/)
				print FILENAME ":" FNR ": " $0
			next
		}
		{ margin = -1 }
		/^ *\.\. +(code-block|code|sourcecode|highlight):: *[cC] *$/ {
			print FILENAME ":" FNR ": " $0
			next
		}
		/^ *\.\. +(code-block|code|sourcecode)::/ || (/::$/ && !/^ *\.\. /) { margin = indent }
	' "$@"
}

has_no_inline_c()
{
	run inline_c "$top"/Documentation/{,*/}*.rst
	((status == 0)) && [[ ! -s out ]]
}

finds_inline_c()
{
	printf '%s\n' '.. code-block:: c' '' '   int x;' '' 'Like this::' '' '   psmu_pause(self);' \
		'' 'Not psmu_pause() in' '   text, psmu_kill() either.' >page.rst
	run inline_c page.rst
	[[ $(cut -d: -f2 out | xargs) == "1 7" ]]
}

# readme_blocks LANGUAGE
readme_blocks()
{
	awk -v start="\`\`\`$1" '/^```/ { inside = $0 == start; next } inside' "$top/README.md"
}

# readme_has_the_program LANGUAGE FILE
readme_has_the_program()
{
	readme_blocks "$1" >shown
	tail -n +2 "$top/libpsmu/examples/spring/$2" >body
	run diff body shown
	((status == 0)) && [[ -s shown ]]
}

readme_has_the_output()
{
	readme_blocks console | awk '/^\$ / { inside = $0 == "$ psmctl run rig.yaml"; next } inside' >shown
	run diff "$top/selftests/examples/spring.out" shown
	((status == 0))
}

readme_lists_the_pages()
{
	sed -n 's|^   \([^ :]*\)$|\1|p' "$top/Documentation/index.rst" >indexed
	sed -n '/^## The manual$/,/^## /s/^|.*](Documentation\/\(.*\)\.rst).*/\1/p' \
		"$top/README.md" >listed
	run diff indexed listed
	((status == 0)) && [[ -s listed ]]
}

for source in "$top"/Documentation/samples/*.c; do
	name=$(basename "$source" .c)
	check "the samples of $name" passes "$name"
	check "the samples of $name with PSM_JITTER=1" passes "$name" PSM_JITTER=1
done
check "inline C is noticed" finds_inline_c
check "no page has inline C" has_no_inline_c
check "README.md shows the rig file" readme_has_the_program yaml rig.yaml
check "README.md shows the controller in Python" readme_has_the_program python controller.py
check "README.md shows the controller in C++" readme_has_the_program cpp controller.cpp
check "README.md shows the controller in C" readme_has_the_program c controller.c
check "README.md shows spring.out" readme_has_the_output
check "README.md lists the index's pages, in its order" readme_lists_the_pages
finish

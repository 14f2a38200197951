#!/bin/bash
# SPDX-License-Identifier: MIT
# psmctl's help, and its answers to mistakes on the command line.
# shellcheck disable=SC2317 # "check" calls the functions

# shellcheck source=selftests/tools/stage.sh
. "$(dirname "$0")/stage.sh"

# mistake TEXT ARGUMENT...
mistake()
{
	run "$psmctl" "${@:2}"
	ended 2 err "$1" && [[ ! -s out ]]
}

version=$(sed -n 's/^#define PSMU_VERSION "\(.*\)"/\1/p' "$top/libpsmu/include/psmu.h")
run "$psmctl" --version
check "--version" test "$status $(<out)" = "0 psmctl $version"

# Nothing here depends on the engine.
native || finish

run "$psmctl" --help
check "--help gives the exit statuses" ended 0 out "Exit status:"
commands=$(sed -nE '/^Commands:/,/^$/s/^  ([a-z]+) .*/\1/p' out | xargs)
check "and the commands" test "${commands:0:13}" = "run list show"
for command in $commands; do
	run "$psmctl" "$command" --help
	check "$command --help" ended 0 out "usage: psmctl $command "
	check "help $command" cmp -s out <("$psmctl" help "$command")
	check "$command with an unknown option" mistake "unknown option '--frob'" "$command" --frob
done

check "no command" mistake "usage: psmctl COMMAND"
check "an unknown command" mistake "unknown command 'lost'" lost
check "an option for a command" mistake "unknown option '--json'" --json
check "a short option after a long one" mistake "unknown option '-x'" list --json -xy
check "a value for a flag" mistake "'--json=1'" list --json=1
check "a control in an option" mistake "'--\\x1b'" list $'--\e'
check "an argument for list" mistake "unexpected argument 'a'" list a
check "two for show" mistake "unexpected argument 'b'" show a b
for word in 0 1.5 1,000 2x 36028797018963969 99999999999999999999; do
	check "step $word" mistake "'$word' is not a number of ticks" step "$word"
done
check "step with its arguments swapped" mistake "'plant' is not a number" step plant 3
for word in '' -1 1,5 1e3 nan 1.2.3 5s; do
	check "a time-out of '$word'" mistake "is not a number of seconds" hold --timeout "$word"
done
check "an option without its value" mistake "'-n' needs a value" watch -n
check "a delay of nothing" mistake "at least 0.01" top -d 0
check "an unknown column" mistake "'size' is none of" top --sort size
check "two formats" mistake "choose one" trace --json --vcd
check "two formats for watch" mistake "choose one" watch --json --csv
check "a domain and a command" mistake "not both" watch plant -- true
check "no command" mistake "a command must follow" watch --
check "a trace among a command's output" mistake "with -o" trace -- true

"$psmctl" list >/dev/full 2>err
status=$?
check "a full disk" ended 1 err "cannot write the output"
finish

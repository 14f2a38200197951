# SPDX-License-Identifier: MIT
# shellcheck shell=bash
# Completion for psmctl, to be sourced, or installed as bash-completion's completions/psmctl.
# Commands and options come from psmctl's own help, so they cannot fall behind.

# Offers the lines of standard input that fit. A label may hold any text, so unlike
# "compgen -W" this expands nothing.
_psmctl_offer()
{
	local word broken=

	# Bash takes a colon for the end of a word, and replaces only what follows.
	[[ $1 == *:* && $COMP_WORDBREAKS == *:* ]] && broken=${1%:*}:
	while IFS= read -r word; do
		[[ $word == "$1"* ]] && COMPREPLY+=("${word#"$broken"}")
	done
	return 0
}

_psmctl_files()
{
	compopt -o filenames 2>/dev/null
	mapfile -t COMPREPLY < <(compgen "$1" -- "$2")
}

# Every address, and the labels that need no quoting.
_psmctl_domains()
{
	local fields

	"$1" list 2>/dev/null | while read -ra fields; do
		[[ ${fields[0]} == *:* ]] || continue
		echo "${fields[0]}"
		[[ ${#fields[@]} == 11 && ${fields[10]} != *[^[:alnum:]._-]* ]] && echo "${fields[10]}"
	done
}

# The parameters that need no quoting, of the domain $2 if that is given.
_psmctl_parameters()
{
	"$1" show ${2:+-- "$2"} 2>/dev/null | sed -nE 's/^([[:alnum:]._-]+) +parameter .*/\1=/p'
}

# For "set": a first word may be a domain, and no space follows a name and its "=".
_psmctl_settings()
{
	local psmctl=$1 word=${!#} given=() other

	for other in "${@:2:$#-2}"; do
		[[ $other == -* ]] || given+=("$other")
	done
	((${#given[@]})) || _psmctl_offer "$word" < <(_psmctl_domains "$psmctl")
	[[ ${given[0]:-} != *=* ]] || given=()
	[[ $word == *=* ]] || _psmctl_offer "$word" < <(_psmctl_parameters "$psmctl" "${given[0]:-}")
	[[ ${COMPREPLY[0]:-} != *= ]] || compopt -o nospace 2>/dev/null
	return 0
}

_psmctl()
{
	local line=${COMP_LINE:0:COMP_POINT} psmctl=${1/#\~\//$HOME/} words word help

	COMPREPLY=()
	read -ra words <<<"$line"
	[[ $line == *[[:space:]] ]] && words+=("")
	word=${words[-1]}

	if [[ ${words[-2]} == --socket-dir ]]; then
		_psmctl_files -d "$word"
		return
	fi
	[[ ${words[1]} != --socket-dir ]] || words=("${words[0]}" "${words[@]:3}")
	if ((${#words[@]} == 2)) || [[ ${words[1]} == help ]]; then
		_psmctl_offer "$word" < <("$psmctl" --help |
			sed -nE '/^Commands:/,/^$/s/^  ([a-z]+) .*/\1/p'
			printf '%s\n' --help --socket-dir --version)
		return
	fi
	help=$("$psmctl" help "${words[1]}" 2>/dev/null) || return 0

	if [[ ${words[-2]} == -- && $help == *"-- COMMAND"* ]]; then
		_psmctl_files -c "$word"
	elif [[ " ${words[*]:0:${#words[@]}-1} " == *" -- "* ]]; then
		_psmctl_files -f "$word"
	elif [[ ${words[-2]} == --sort ]]; then
		_psmctl_offer "$word" < <(printf '%s\n' critical running blocked name)
	elif [[ ${words[-2]} == -* && $help =~ \ "${words[-2]}"(,\ --[a-z-]+)?\ ([A-Z]+) ]]; then
		# The value of an option.
		[[ ${BASH_REMATCH[2]} != FILE ]] || _psmctl_files -f "$word"
	elif [[ $word == -* ]]; then
		_psmctl_offer "$word" < <(sed -nE 's/^ +(-., )?(--[a-z-]+).*/\2/p' <<<"$help")
	elif [[ ${words[1]} == set ]]; then
		_psmctl_settings "$psmctl" "${words[@]:2}"
	elif [[ ${help%%$'\n'*} == *DOMAIN* ]]; then
		_psmctl_offer "$word" < <(_psmctl_domains "$psmctl")
	elif [[ ${help%%$'\n'*} == *FILE* ]]; then
		_psmctl_files -f "$word"
	fi
}

complete -F _psmctl psmctl

# SPDX-License-Identifier: MIT
# shellcheck shell=bash
# Unpack Debian packages without installing them. For use while filling a cache
# entry: everything here leaves files in the current folder.

# apt_sources SUITE...: print a sources.list for these suites, on this machine's own mirrors.
apt_sources()
{
	local keyring=/usr/share/keyrings/debian-archive-keyring.gpg own suite like mirror

	own=$(sed -n 's/^VERSION_CODENAME=//p' /etc/os-release)
	for suite; do
		like=$own
		[[ $suite != *-security ]] || like=$own-security
		# shellcheck disable=SC2016
		mirror=$(apt-get indextargets --no-release-info --format '$(RELEASE) $(REPO_URI)' |
			awk -v like="$like" '$1 == like && !found++ { print $2 }')
		[[ $mirror ]] || die "apt has no source for $like, whose mirror would have $suite"
		echo "deb [signed-by=$keyring] $mirror $suite main"
	done
}

# apt_begin HINT [ARCHITECTURE SUITE...]: fetch the package lists, by default those of this
# machine. HINT says what to do without apt.
# Lists of our own need no root, and never name a kernel that the archive has
# dropped since the system's lists were updated.
apt_begin()
{
	local state=$PWD/apt-${2:-own}

	have apt-get || die "this needs Debian's packages; $1"
	mkdir -p "$state"/{lists/partial,cache/archives/partial,none}
	apt_archives=$state/cache/archives
	apt_options=(-o "Dir::State::Lists=$state/lists" -o "Dir::Cache=$state/cache")
	if (($# > 1)); then
		apt_sources "${@:3}" >"$state/sources.list"
		apt_options+=(-o "Dir::Etc::SourceList=$state/sources.list"
			-o "Dir::Etc::SourceParts=$state/none" -o Dir::State::Status=/dev/null
			-o "APT::Architecture=$2" -o "APT::Architectures::=$2" -o Debug::NoLocking=1)
	fi
	quietly apt-get "${apt_options[@]}" -o Acquire::Languages=none update
}

apt_knows()
{
	apt-cache "${apt_options[@]}" show "$1" 2>/dev/null | grep '^Filename:' >/dev/null
}

# apt_names REGEX: print the packages that match.
apt_names()
{
	apt-cache "${apt_options[@]}" search --names-only "$1" | cut -d ' ' -f 1
}

# apt_dependency PACKAGE REGEX: print the dependencies of PACKAGE that match.
apt_dependency()
{
	apt-cache "${apt_options[@]}" depends "$1" 2>/dev/null |
		awk -v name="$2" '$1 ~ /Depends:$/ && $2 ~ name { print $2 }'
}

# apt_unpack FOLDER PACKAGE...
apt_unpack()
{
	local folder=$1 package

	shift
	say "downloading $*"
	quietly apt-get "${apt_options[@]}" download "$@"
	for package; do
		dpkg-deb -x "$package"_*.deb "$folder"
	done
}

# apt_download_all PACKAGE...: these and all that they depend on, into $apt_archives.
apt_download_all()
{
	say "downloading $*, and what that needs"
	quietly apt-get "${apt_options[@]}" install --yes --download-only \
		--no-install-recommends "$@"
}

# unpack_root FOLDER: a root file system of what is in $apt_archives. Its links are made
# relative, so that they also hold when seen from outside.
unpack_root()
{
	local root name

	root=$(realpath -m "$1")
	for name in bin lib sbin; do
		mkdir -p "$root/usr/$name"
		ln -sfn "usr/$name" "$root/$name"
	done
	for name in "$apt_archives"/*.deb; do
		dpkg-deb --fsys-tarfile "$name" | tar -xC "$root" --keep-directory-symlink \
			--no-same-owner --exclude='./usr/share/'{doc,info,locale,man}
		rm "$name"
	done
	find "$root" -type l -lname '/*' -print0 | while IFS= read -rd '' name; do
		ln -sfnr "$root$(readlink "$name")" "$name"
	done
}

# unpack_programs FOLDER PACKAGE...: a root file system whose programs run on this machine
# from where they are. Each is replaced by a script that starts it with the root's libraries.
unpack_programs()
{
	local root=$1 loader=/lib64/ld-linux-x86-64.so.2 libc file up

	apt_download_all "${@:2}"
	# The newer C library serves the programs of both suites.
	libc=("$apt_archives"/libc6_*.deb)
	if dpkg --compare-versions "$(dpkg-deb -f "${libc[0]}" Version)" gt \
		"$(dpkg-query -Wf '${Version}' libc6:amd64)"; then
		# shellcheck disable=SC2016
		loader='$libraries/ld-linux-x86-64.so.2'
	else
		rm "${libc[0]}"
	fi
	unpack_root "$root"

	find "$root" -type f -executable ! -name '*.so*' -print0 | while IFS= read -rd '' file; do
		[[ $(readelf -lW "$file" 2>/dev/null) == *"interpreter: /lib64/"* ]] || continue
		up=$(realpath --relative-to="${file%/*}" "$root")
		mv "$file" "$file.elf"
		cat >"$file" <<-END
			#!/bin/sh
			self=\$(realpath "\$0")
			libraries=\${self%/*}/$up/usr/lib/x86_64-linux-gnu
			exec "$loader" --library-path "\$libraries" --argv0 "\$self" "\$self.elf" "\$@"
		END
		chmod +x "$file"
	done
}

# SPDX-License-Identifier: MIT
# shellcheck shell=bash disable=SC2154
# The example spring, in C and C++, as CMake and Meson build it; for selftests/install/run.

spring=$top/libpsmu/examples/spring

# springs FOLDER: its plant and controller print what they should.
springs()
{
	sed 's|python3 controller.py|./controller|' "$spring/rig.yaml" >"$1/rig.yaml"
	succeeds "${as_nobody[@]}" env PSM_ENGINE=user timeout 60 psmctl run "$1/rig.yaml" --speed max &&
		cmp -s out "$top/selftests/examples/spring.out"
}

# configures FOLDER LANGUAGES FIND-ARGUMENTS TARGET [CMAKE-OPTION...]
configures()
{
	local controller=controller.c

	[[ $2 != *CXX* ]] || controller=controller.cpp
	mkdir "$1"
	cat >"$1/CMakeLists.txt" <<-END
		cmake_minimum_required(VERSION 3.13)
		project(spring $2)
		find_package(psmu $3 REQUIRED)
		find_package(psmu REQUIRED)
		add_executable(plant "$spring/plant.c")
		add_executable(controller "$spring/$controller")
		target_link_libraries(plant $4)
		target_link_libraries(controller $4)
	END
	succeeds cmake -Werror=dev -S "$1" -B "$1" "${@:5}"
}

cmake_builds()
{
	configures "$@" && succeeds cmake --build "$1" && springs "$1"
}

# meson_builds FOLDER DEPENDENCY-ARGUMENTS
meson_builds()
{
	mkdir "$1"
	cp "$spring"/{plant.c,controller.cpp} "$1"
	cat >"$1/meson.build" <<-END
		project('spring', 'c', 'cpp', default_options: ['cpp_std=c++17'])
		psmu = dependency('psmu', version: '>=0.1', $2)
		executable('plant', 'plant.c', dependencies: psmu)
		executable('controller', 'controller.cpp', dependencies: psmu)
	END
	succeeds meson setup "$1/build" "$1" && succeeds meson compile -C "$1/build" && springs "$1/build"
}

# uses_library PROGRAM FOLDER
uses_library()
{
	succeeds ldd "$1" && [[ $(realpath "$(sed -n 's/.*libpsmu.so.0 => \(.*\) (.*/\1/p' out)") == "$2"/* ]]
}

# try_cxx ORIGIN LIBRARY-FOLDER
try_cxx()
{
	# clang 14 needs to be asked for C++17.
	check "$1: find_package() serves C and C++" \
		cmake_builds "$1-both" "C CXX" 0.1 psmu::psmu -DCMAKE_CXX_COMPILER=clang++
	check "$1: it is that library" uses_library "$1-both/controller" "$2"
	check "$1: it serves C alone, and has a static library" \
		cmake_builds "$1-static" C "$version EXACT" psmu::psmu-static
	check "$1: that needs no other" test "$(ldd "$1-static/plant" | grep -c psmu)" = 0
	check "$1: Meson finds it by pkg-config" meson_builds "$1-meson" "method: 'pkg-config'"
	# By this method Meson 1.0 gives a program no run path.
	LD_LIBRARY_PATH=$2 check "$1: Meson finds it by CMake" \
		meson_builds "$1-meson-cmake" "method: 'cmake', modules: ['psmu::psmu']"
}

# cmake_refuses FOLDER FIND-ARGUMENTS [CMAKE-OPTION...]
cmake_refuses()
{
	! configures "$1" C "$2" psmu::psmu "${@:3}" && ended 1 err "were considered but not accepted"
}

# Staged with a multiarch LIBDIR, and then moved.
try_moved()
{
	local libdir settings

	libdir=lib/$(cc -print-multiarch)
	settings=(PREFIX=/opt/psm LIBDIR="/opt/psm/$libdir")
	check "a multiarch LIBDIR is staged" in_clone install DESTDIR="$scratch/staged" "${settings[@]}"
	mv staged/opt/psm "moved tree"
	local -x CMAKE_PREFIX_PATH="$scratch/moved tree" PATH="$scratch/moved tree/bin:$PATH"
	check "CMake finds a tree that was moved" cmake_builds moved "C CXX" 0.1...1 psmu::psmu
	check "it is that tree's library" uses_library moved/plant "$scratch/moved tree/$libdir"
	check "CMake refuses it for a later version" cmake_refuses later 99
	check "and for a range that ends before it" cmake_refuses earlier "0.0.1...<$version"
	check "and for another word size" \
		cmake_refuses narrow "" -DCMAKE_C_FLAGS=-m32 -DCMAKE_PREFIX_PATH="$scratch/moved tree/$libdir/cmake"
	mv "moved tree" staged/opt/psm
	in_clone uninstall DESTDIR="$scratch/staged" "${settings[@]}"
	check "make uninstall leaves neither its files nor its folders" \
		test -z "$(find staged ! -type d -o -name psmu)"
}

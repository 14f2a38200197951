# SPDX-License-Identifier: MIT
# shellcheck shell=bash disable=SC2154
# The Python package as pip installs it, without an index; for selftests/install/run.

python=/usr/bin/python3
project="python-clone/libpsmu/bindings/python"

# runs_a_member PYTHON
runs_a_member()
{
	succeeds env PSM_ENGINE=user "$1" -c "if True:
		import importlib.metadata, importlib.resources, psmu
		assert importlib.metadata.version('psmu') == psmu.__version__ == '$version'
		assert (importlib.resources.files('psmu') / 'py.typed').is_file()
		with psmu.Member('solo', domain='install-$$', ticks=3) as m:
			x = m.output('x', 'i4', shape=2)
			for tick in m.ticks():
				x.write(tick)
				m.print(x.read().sum())" && [[ $(xargs <out) == "0 2 4" ]]
}

# pip_installs VENV ARGUMENT...: numpy, setuptools and pip itself are Debian's.
pip_installs()
{
	succeeds "$python" -m venv --without-pip --system-site-packages "$1" &&
		succeeds "$1/bin/python" -m pip install --no-index --no-cache-dir "${@:2}" &&
		runs_a_member "$1/bin/python"
}

# A venv of its own has setuptools, and neither wheel nor numpy.
installs_without_wheel()
{
	succeeds "$python" -m venv venv-bare && ! succeeds venv-bare/bin/python -c 'import wheel' &&
		succeeds venv-bare/bin/pip install --no-index --no-cache-dir --no-build-isolation \
			--no-deps --editable "$project" &&
		PYTHONPATH=/usr/lib/python3/dist-packages runs_a_member venv-bare/bin/python
}

makes_an_sdist()
{
	succeeds env PYTHONPATH="$project/backend" "$python" -c \
		'import psmu_backend; psmu_backend.build_sdist(".")'
}

leaves_the_clone_clean()
{
	succeeds git -C python-clone status --porcelain && [[ ! -s out ]]
}

exports_only_its_entry()
{
	succeeds nm --dynamic --defined-only --format=just-symbols \
		venv-wheel/lib/*/site-packages/psmu/_ext.abi3.so && [[ $(<out) == PyInit__ext ]]
}

# Each way compiles the whole library, so all but the first do that without optimising.
try_pip()
{
	check "python: git clone" succeeds git clone -q "file://$top" python-clone
	check "python: pip installs the folder" pip_installs venv-folder "$project"
	CFLAGS=-O0 check "python: editable, without isolation or wheel" installs_without_wheel
	check "python: an sdist is made" makes_an_sdist
	check "python: git sees nothing new in the clone" leaves_the_clone_clean
	rm -rf python-clone
	CFLAGS=-O0 check "python: the sdist gives a wheel, without isolation" succeeds \
		"$python" -m pip wheel --no-index --no-cache-dir --no-build-isolation --no-deps \
		"psmu-$version.tar.gz"
	check "python: the wheel works without the sources" \
		pip_installs venv-wheel "psmu-$version"-cp311-abi3-*.whl
	check "python: it exports none of the library's symbols" exports_only_its_entry
}

python_uses_the_packages()
{
	runs_a_member "$python" && succeeds ldd /usr/lib/python3/dist-packages/psmu/_ext*.so &&
		ended 0 out "libpsmu.so.0 => /"
}

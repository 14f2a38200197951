# SPDX-License-Identifier: MIT
"""The build backend (PEP 517 and 660), which compiles libpsmu into the extension.

It needs only Python and a C compiler, so pip has nothing to download and works alike with any
setuptools or none. The library's sources lie outside this project's folder, where the usual
backends would not look when they make an sdist. CC, CPPFLAGS, CFLAGS and LDFLAGS apply.
"""

import base64
import hashlib
import io
import os
import re
import shlex
import shutil
import subprocess
import sys
import sysconfig
import tarfile
import tempfile
import tomllib
import zipfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

PROJECT = Path(__file__).resolve().parent.parent
PACKAGE = PROJECT / "src/psmu"
EXTENSION = "_ext.abi3.so"
# An sdist has its own copy of the library.
TOP = PROJECT / "library" if (PROJECT / "PKG-INFO").exists() else PROJECT.parents[2]

# These follow LIBRARY_SOURCES and the library's flags in the Makefile.
NOT_LIBRARY = ("bindings", "examples", "mpi")
FLAGS = ["-std=gnu11", "-O2", "-pthread", "-fPIC", "-ffp-contract=off", "-fno-strict-aliasing"]
FLAGS += ["-fvisibility=hidden", "-D_GNU_SOURCE", "-D_FILE_OFFSET_BITS=64", "-DPSMU__LIBRARY"]
INCLUDES = ("libpsmu/include", "libpsmu", "libpsmu/engine", "kmod")

# A fixed date, so that the same sources give the same wheel.
DATE = (2020, 1, 1, 0, 0, 0)

Files = dict[str, bytes]


def version() -> str:
    header = (TOP / "libpsmu/include/psmu.h").read_text(encoding="utf-8")
    return str(re.findall(r'#define PSMU_VERSION "(.*)"', header)[0])


def metadata() -> bytes:
    project = tomllib.loads((PROJECT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    lines = [
        "Metadata-Version: 2.2",
        f"Name: {project['name']}",
        f"Version: {version()}",
        f"Summary: {project['description']}",
        f"License: {project['license']}",
        f"Requires-Python: {project['requires-python']}",
        *(f"Requires-Dist: {requirement}" for requirement in project["dependencies"]),
    ]
    return "\n".join([*lines, ""]).encode()


def library_files(pattern: str) -> list[Path]:
    folders = [path for path in (TOP / "libpsmu").iterdir() if path.name not in NOT_LIBRARY]
    folders += [TOP / "kmod/core", TOP / "kmod/uapi"]
    return sorted(path for folder in folders for path in folder.rglob(pattern))


def package_files() -> list[Path]:
    return sorted([*PACKAGE.glob("*.py"), *PACKAGE.glob("*.pyi"), PACKAGE / "py.typed"])


def setting(name: str) -> list[str]:
    return shlex.split(os.environ.get(name, ""))


def compile_extension() -> bytes:
    if sys.platform != "linux" or sysconfig.get_config_var("Py_GIL_DISABLED"):
        sys.exit("psmu needs Linux, and a Python that has the GIL")
    headers = Path(sysconfig.get_path("include"))
    if not (headers / "Python.h").exists():
        sys.exit(f"psmu needs Python's headers, which are not in {headers}; install python3-dev")
    compiler = setting("CC") or ["cc"]
    if not shutil.which(compiler[0]):
        sys.exit(
            f"psmu needs a C compiler, and there is no '{compiler[0]}'; install one, or set CC"
        )
    compiler += [*FLAGS, *(f"-I{TOP / folder}" for folder in INCLUDES), f"-isystem{headers}"]
    compiler += [*setting("CPPFLAGS"), *setting("CFLAGS")]
    sources = [*library_files("*.c"), *sorted(PROJECT.glob("ext/*.c"))]

    with tempfile.TemporaryDirectory() as folder:
        objects = [f"{folder}/{number}.o" for number in range(len(sources))]
        commands = [
            [*compiler, "-c", str(source), "-o", target]
            for source, target in zip(sources, objects, strict=True)
        ]
        with ThreadPoolExecutor(len(os.sched_getaffinity(0))) as pool:
            list(pool.map(subprocess.check_call, commands))
        # Never unloaded, since the library leaves a destructor with each pthread that used it.
        linking = ["-shared", "-Wl,-z,nodelete", f"-Wl,--version-script={PROJECT}/ext/exports.map"]
        result = Path(folder, EXTENSION)
        subprocess.check_call([*compiler, *linking, *setting("LDFLAGS"), "-o", result, *objects])
        return result.read_bytes()


def tag() -> str:
    return "cp311-abi3-" + re.sub(r"[-.]", "_", sysconfig.get_platform())


def dist_info() -> Files:
    wheel = f"Wheel-Version: 1.0\nGenerator: psmu\nRoot-Is-Purelib: false\nTag: {tag()}\n"
    files = {"METADATA": metadata(), "WHEEL": wheel.encode()}
    return {f"psmu-{version()}.dist-info/{name}": data for name, data in files.items()}


def write_wheel(folder: str, files: Files) -> str:
    licence = {f"psmu-{version()}.dist-info/LICENSE": (TOP / "LICENSES/MIT").read_bytes()}
    files = files | dist_info() | licence
    record_name, record = f"psmu-{version()}.dist-info/RECORD", ""
    for name, data in files.items():
        digest = base64.urlsafe_b64encode(hashlib.sha256(data).digest()).decode().rstrip("=")
        record += f"{name},sha256={digest},{len(data)}\n"
    files[record_name] = f"{record}{record_name},,\n".encode()

    path = Path(folder, f"psmu-{version()}-{tag()}.whl")
    with zipfile.ZipFile(path, "w") as wheel:
        for name, data in files.items():
            entry = zipfile.ZipInfo(name, DATE)
            entry.external_attr = 0o100644 << 16
            wheel.writestr(entry, data, zipfile.ZIP_DEFLATED)
    return path.name


# ---- The hooks ----


def prepare_metadata_for_build_wheel(
    metadata_directory: str, config_settings: object = None
) -> str:
    for name, data in dist_info().items():
        path = Path(metadata_directory, name)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(data)
    return f"psmu-{version()}.dist-info"


prepare_metadata_for_build_editable = prepare_metadata_for_build_wheel


def build_wheel(
    wheel_directory: str, config_settings: object = None, metadata_directory: object = None
) -> str:
    files = {f"psmu/{path.name}": path.read_bytes() for path in package_files()}
    return write_wheel(wheel_directory, files | {f"psmu/{EXTENSION}": compile_extension()})


def build_editable(
    wheel_directory: str, config_settings: object = None, metadata_directory: object = None
) -> str:
    extension = compile_extension()
    # A process that has the old file mapped keeps it.
    (PACKAGE / EXTENSION).unlink(missing_ok=True)
    (PACKAGE / EXTENSION).write_bytes(extension)
    return write_wheel(wheel_directory, {"psmu.pth": os.fsencode(PACKAGE.parent) + b"\n"})


def build_sdist(sdist_directory: str, config_settings: object = None) -> str:
    own = [PROJECT / "pyproject.toml", *package_files()]
    own += [*PROJECT.glob("ext/*"), *PROJECT.glob("backend/*.py")]
    files = {str(path.relative_to(PROJECT)): path.read_bytes() for path in own}
    for path in [*library_files("*.[ch]"), TOP / "LICENSES/MIT"]:
        files[f"library/{path.relative_to(TOP)}"] = path.read_bytes()
    files["PKG-INFO"] = metadata()

    stem = f"psmu-{version()}"
    with tarfile.open(Path(sdist_directory, f"{stem}.tar.gz"), "w:gz") as archive:
        for name, data in sorted(files.items()):
            entry = tarfile.TarInfo(f"{stem}/{name}")
            entry.size = len(data)
            archive.addfile(entry, io.BytesIO(data))
    return f"{stem}.tar.gz"

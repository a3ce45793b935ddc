"""Builds the compiled modules. The package's metadata is in pyproject.toml."""

import os
import sysconfig
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

CHECKED = os.environ.get("MFMODEL_CHECKED_BUILD") == "1"
PLATFORM = sysconfig.get_platform()
X86_64 = PLATFORM.endswith(("x86_64", "amd64", "universal2"))
BUILT = {"avx2": X86_64, "avx512": X86_64 and PLATFORM.startswith("linux")}
AVX2_FLAGS = ["-mavx2", "-mfma"]
if PLATFORM.startswith("macosx"):  # one call may compile for ARM too, which refuses these flags
    AVX2_FLAGS = [word for flag in AVX2_FLAGS for word in ("-Xarch_x86_64", flag)]


class BuildExtensions(build_ext):
    """Gives each module the flags of the compiler in use."""

    command_name = "build_ext"  # or an editable build looks for its options under the class's name

    def build_extension(self, extension: Extension) -> None:
        avx2 = extension.name.endswith(".avx2")
        if self.compiler.compiler_type == "msvc":
            extension.extra_compile_args = ["/arch:AVX2"] if avx2 else []
        else:
            extension.extra_compile_args = ["-O3", "-fno-math-errno", "-g" if CHECKED else "-g0"]
            extension.extra_compile_args += AVX2_FLAGS if avx2 else []
            if extension.name.endswith(".avx512"):
                extension.extra_compile_args += [*AVX2_FLAGS, "-mavx512f"]
            if CHECKED:
                extension.extra_compile_args += ["-fsanitize=address"]
                extension.extra_link_args = ["-fsanitize=address"]
        super().build_extension(extension)


sources = Path("_ext")
extensions = [
    Extension(
        f"mfmodel._native.{source.stem}",
        [source.as_posix()],
        include_dirs=[str(sources)],
        depends=[header.as_posix() for header in sources.glob("*.h")],
    )
    for source in sorted(sources.glob("*.pyx"))
    if BUILT.get(source.stem, True)
]

setup(
    cmdclass={"build_ext": BuildExtensions},
    options={"build_ext": {"parallel": True, "force": CHECKED}},
    ext_modules=cythonize(
        extensions,
        build_dir="build/checked" if CHECKED else "build/cython",
        include_path=[str(sources)],
        compiler_directives={
            "language_level": 3,
            "boundscheck": CHECKED,
            "initializedcheck": CHECKED,
            "wraparound": False,
            "cdivision": True,
        },
    ),
)

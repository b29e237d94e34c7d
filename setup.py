"""Build each ``skpursuit/_kernels/*.pyx`` as a module. The rest is in pyproject.toml.

``python setup.py build_ext --inplace`` rebuilds the modules that have changed.
"""

import copy
import hashlib
import os
import shutil
import subprocess
import sys
import sysconfig
import threading
from pathlib import Path
from tempfile import TemporaryDirectory

import Cython
from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

PACKAGE = "skpursuit._kernels"
KERNELS = Path("skpursuit/_kernels")
PRIMITIVES = KERNELS / "primitives"
# Cython's support code, mostly memoryviews, which each module would otherwise repeat.
SHARED = f"{PACKAGE}._cython_support"
# The module that compiles the primitives. The others see only their interface.
SIMD = f"{PACKAGE}.simd"
# Cython has global state. It translates one module while others are being compiled.
CYTHON_LOCK = threading.Lock()
# One wheel serves CPython 3.11 and later. Its free-threaded builds lack the stable ABI.
STABLE_ABI = not sysconfig.get_config_var("Py_GIL_DISABLED")


def extensions() -> list[Extension]:
    """List the modules, slowest to compile first, so that no core idles at the end."""
    declarations = [*KERNELS.glob("*.pxd"), PRIMITIVES / "interface.h"]
    modules = []
    for source in sorted(KERNELS.glob("*.pyx"), key=os.path.getsize, reverse=True):
        name = f"{PACKAGE}.{source.stem}"
        headers = PRIMITIVES.glob("*.h") if name == SIMD else []
        depends = sorted({path.as_posix() for path in [*declarations, *headers]})
        modules.append(Extension(name, [source.as_posix()], depends=depends))
    modules.sort(key=lambda module: module.name != SIMD)
    modules.insert(2, Extension(SHARED, []))
    if STABLE_ABI:
        for module in modules:
            module.py_limited_api = True
            module.define_macros = [("Py_LIMITED_API", "0x030B0000")]
    return modules


def translate(module: Extension) -> list[str]:
    """Write a module as C beside its source, and return the files to compile."""
    # Cython writes the support module itself, to the file that it is given.
    sources = module.sources or [str(KERNELS / "_cython_support.c")]
    with CYTHON_LOCK:
        (translated,) = cythonize(
            Extension(module.name, sources),
            shared_utility_qualified_name=SHARED,
            language_level=3,
            force=True,
        )
    return translated.sources


def remove_builds(target: Path) -> None:
    """Delete a module under every ABI tag, since Python prefers any tag to abi3.

    A process that has the old module loaded would crash if it were overwritten.
    """
    name = target.name.partition(".")[0]
    for path in target.parent.glob(f"{name}*{target.suffix}"):
        if path.name.partition(".")[0] == name:
            path.unlink()


class BuildKernels(build_ext):
    """Build on every core, and keep each module in ``build/`` until its inputs change.

    Inputs are compared by content. Timestamps would miss a change of flags, and would
    always differ under pip, which installs Cython afresh for each build.
    """

    def finalize_options(self) -> None:
        super().finalize_options()
        if self.parallel is None:
            self.parallel = True

    def build_extensions(self) -> None:
        self.flags = []
        if self.compiler.compiler_type != "msvc":
            self.flags = [*self.debug_flags(), *self.alignment_flags()]
        super().build_extensions()

    def build_extension(self, ext: Extension) -> None:
        target = Path(self.get_ext_fullpath(ext.name))
        folder = Path("build/kernels", target.stem)
        kept = folder / f"{self.fingerprint(ext)}{target.suffix}"
        remove_builds(target)
        if kept.exists() and not self.force:
            target.parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(kept, target)
            return
        translated = copy.copy(ext)
        translated.sources = translate(ext)
        translated.extra_compile_args = self.flags
        super().build_extension(translated)
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir(parents=True)
        # An interrupted copy must not pass for a module.
        Path(shutil.copy(target, folder / "partial")).replace(kept)

    def copy_extensions_to_source(self) -> None:
        for ext in self.extensions:
            remove_builds(Path(self.get_ext_filename(ext.name)))
        super().copy_extensions_to_source()

    def debug_flags(self) -> list[str]:
        """Cancel the -g of Python's own flags, unless the user asks for it."""
        flags = os.environ.get("CFLAGS", "").split()
        wanted = self.debug or any(flag.startswith("-g") for flag in flags)
        return [] if wanted else ["-g0"]

    def alignment_flags(self) -> list[str]:
        """Keep jumps off 32-byte boundaries, if the compiler can.

        On Intel's Skylake family a short loop with such a jump takes up to half as
        long again (the JCC erratum), so any edit could slow an unrelated kernel.
        """
        option = "-mbranches-within-32B-boundaries"
        with TemporaryDirectory() as folder:
            source = Path(folder, "probe.c")
            source.write_text("int probe;\n")
            files = ["-c", source, "-o", source.with_suffix(".o")]
            for flag in [option, f"-Wa,{option}"]:  # Clang's spelling, and GCC's
                command = [*self.compiler.compiler_so, "-Werror", flag, *files]
                result = subprocess.run(command, capture_output=True)
                if result.returncode == 0:
                    return [flag]
        return []

    def fingerprint(self, ext: Extension) -> str:
        """Digest all that decides what a module compiles to."""
        # These hold CC, CFLAGS and LDFLAGS. MSVC has neither.
        commands = [getattr(self.compiler, c, "") for c in ["compiler_so", "linker_so"]]
        tools = [sys.version, self.plat_name, Cython.__version__]
        options = [self.debug, self.define, self.undef, ext.define_macros, self.flags]
        files = [Path(f).read_bytes() for f in [__file__, *ext.sources, *ext.depends]]
        inputs = repr([commands, tools, options, files])
        return hashlib.sha256(inputs.encode()).hexdigest()[:16]


setup(
    ext_modules=extensions(),
    cmdclass={"build_ext": BuildKernels},
    options={"bdist_wheel": {"py_limited_api": "cp311"}} if STABLE_ABI else {},
)

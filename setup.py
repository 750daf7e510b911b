"""Builds the Cython loops; the rest of the packaging is in pyproject.toml."""

import os
import sys
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

LOOPS = Path("sklearn_dualgap", "_loops")
COMPENSATED = "compensated", "projection"
CHECKED = bool(os.environ.get("DUALGAP_CHECKED"))  # bounds checks and AddressSanitizer
SANITIZER = ["-fsanitize=address"] if CHECKED else []


def compiler_flags(source: Path) -> list[str]:
    if sys.platform == "win32":
        return []
    # Fusing a product into a sum would lose the rounding errors that it collects.
    exact = ["-ffp-contract=off"] if source.stem in COMPENSATED else []
    if CHECKED:
        return ["-O1", *SANITIZER, *exact]
    # The kernels are unrolled by hand; -O3 would only add minutes of compilation.
    level = "-O2" if source.stem == "lines" else "-O3"
    # -fopenmp-simd enables a vectorising pragma, and links no OpenMP library.
    # Nothing traps, and saying so lets a choice between two values be vectorised.
    return [level, "-g0", "-fopenmp-simd", "-fno-trapping-math", *exact]


extensions = [
    Extension(
        ".".join(source.with_suffix("").parts),
        [source.as_posix()],
        include_dirs=[LOOPS.as_posix()],
        depends=[header.as_posix() for header in LOOPS.glob("*.h")],
        extra_compile_args=compiler_flags(source),
        extra_link_args=SANITIZER,
    )
    for source in sorted(LOOPS.glob("*.pyx"))
]
directives = {
    "language_level": 3,
    "boundscheck": CHECKED,
    "initializedcheck": CHECKED,
    "wraparound": False,
    "cdivision": True,
}
setup(
    ext_modules=cythonize(extensions, compiler_directives=directives, force=CHECKED),
    options={"build_ext": {"parallel": os.cpu_count()}},
)

"""Builds the Cython extension. It is optional: without a C compiler the installation still succeeds."""

import sys

from Cython.Build import cythonize
from setuptools import Extension, setup

flags = [] if sys.platform == "win32" else ["-O3", "-fno-trapping-math"]
extensions = cythonize(
    Extension("fastmerton._ext.hamilton", ["src/fastmerton/_ext/hamilton.pyx"], extra_compile_args=flags),
    build_dir="build",
)
for extension in extensions:
    extension.optional = True  # cythonize drops this flag when it is given to Extension

setup(ext_modules=extensions)

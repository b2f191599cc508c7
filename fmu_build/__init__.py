"""Compile a Modelica model, or a symbolic control law, to an FMU."""

from fmu_build.build import Fmu, build_fmu
from fmu_build.errors import BuildError

__all__ = ["BuildError", "Fmu", "build_fmu"]

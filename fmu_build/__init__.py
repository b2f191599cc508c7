"""Modelica, or a symbolic control law, in; FMU out."""

from fmu_build.build import Fmu, build_fmu
from fmu_build.errors import BuildError

__all__ = ["BuildError", "Fmu", "build_fmu"]

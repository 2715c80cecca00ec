"""NMPC for multirotors. The names here are the public Python API; all others are internal."""

from mav_nmpc.config import Config, ConfigError, load_config
from mav_nmpc.nmpc import Nmpc
from mav_nmpc.solver.plan import Plan

__all__ = ["Config", "ConfigError", "Nmpc", "Plan", "load_config"]

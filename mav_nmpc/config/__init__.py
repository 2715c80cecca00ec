"""Settings: the schema, and reading and writing it."""

from mav_nmpc.config.build import check_ranges, config_from, shape_from, with_changes
from mav_nmpc.config.document import ConfigError
from mav_nmpc.config.export import Parameter, as_dict, flat_parameters
from mav_nmpc.config.layers import load_config
from mav_nmpc.config.schema import Config

__all__ = [
    "Config",
    "ConfigError",
    "Parameter",
    "as_dict",
    "check_ranges",
    "config_from",
    "flat_parameters",
    "load_config",
    "shape_from",
    "with_changes",
]

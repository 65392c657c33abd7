"""From a config file and command-line overrides to validated settings."""

from testbed.config.loader import Config, Override, load_config

__all__ = ["Config", "Override", "load_config"]

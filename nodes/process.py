"""The loop that joins a node to its radio, under the name that scripts know. It lives in `nodes.runtime.process`."""

from nodes.runtime.process import Duties, Traffic, drive, make_node, run_node

__all__ = ["Duties", "Traffic", "drive", "make_node", "run_node"]

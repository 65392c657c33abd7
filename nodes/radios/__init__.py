"""Radio back ends, all behind the interface in `nodes.radios.base`."""

"""Medium access: what goes into each slot, at which code rate, and what is repeated."""

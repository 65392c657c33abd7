"""The functions that `testbed` exports, one to a module with its result. The commands call them too."""

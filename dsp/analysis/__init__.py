"""Information rates, and the model of the demapper that code design uses."""

"""`pnc check` and `pnc doctor`: whether a config, and the radios that it names, can work."""

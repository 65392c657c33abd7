"""The `pnc` command: configs, launcher, monitor and studies."""

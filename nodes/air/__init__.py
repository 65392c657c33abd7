"""The simulated radio channel: its physics in `medium`, and the lockstep process around it in `server`."""

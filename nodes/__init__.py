"""The terminals, the relay and the air: link protocol, radios and telemetry."""

"""Radios by the name that a config gives them. A new one is a `Backend` in a file of its own, and a line here.

Settings are checked against this table, so it holds each one's place, as module:name, and imports none. A name that
ends in "-emulated" is a device on the simulated air.
"""

RADIOS = {
    "air": "nodes.runtime.backends:AIR",
    "pluto": "nodes.runtime.backends:PLUTO",
    "soapy": "nodes.runtime.backends:SOAPY",
    "gnuradio": "nodes.runtime.backends:GNURADIO",
    "pluto-emulated": "nodes.runtime.backends:PLUTO_EMULATED",
    "soapy-emulated": "nodes.runtime.backends:SOAPY_EMULATED",
    "lime-emulated": "nodes.runtime.backends:LIME_EMULATED",
    "usrp-emulated": "nodes.runtime.backends:USRP_EMULATED",
    "bladerf-emulated": "nodes.runtime.backends:BLADERF_EMULATED",
}

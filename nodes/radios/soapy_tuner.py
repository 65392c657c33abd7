"""A SoapySDR device's settings: antenna, rate, carrier, analogue bandwidth and gain."""

import math

from nodes.radios.base import RadioError, check_setting
from nodes.radios.soapy_drivers import Driver, parse_pairs
from nodes.radios.soapy_library import RX, TX, SoapyLibrary
from nodes.settings import LinkSettings

RX_GAIN_SHARE = 0.4  # of its range, by default
_TRACKING_REGISTER, _TRACKING_BITS = 0x169, 0b11  # the AD936x's Calibration Config 1, and a bit for each receiver


class Tuner:
    """Sets channel 0 of an open device. `name` is for messages."""

    def __init__(self, lib: SoapyLibrary, device: int, name: str, driver: Driver) -> None:
        self._lib, self._device, self._name, self._driver = lib, device, name, driver

    def tune(self, link: LinkSettings, antennas: dict[int, str]) -> None:
        """Tunes each direction that `antennas` has. An empty name leaves the device's choice."""
        lib, device, rate_hz = self._lib, self._device, link.sample_rate_hz
        for direction in antennas:
            self._check(lib.setSampleRate(device, direction, 0, rate_hz), "link.sample_rate_hz")
        for direction, antenna in antennas.items():
            self._check(lib.setFrequency(device, direction, 0, link.carrier_hz, None), "link.carrier_hz")
            if antenna:
                self._set_antenna(direction, antenna)
        # Only now, since the directions share a clock. A driver may round either setting without complaint, and
        # terminals take the two to share one error, to about 1 ppm.
        for direction in antennas:
            check_setting("link.sample_rate_hz", rate_hz, lib.getSampleRate(device, direction, 0), 2e-6 * rate_hz)
            carrier_hz = lib.getFrequency(device, direction, 0)
            check_setting("link.carrier_hz", link.carrier_hz, carrier_hz, 1e-6 * link.carrier_hz)

    def _set_antenna(self, direction: int, antenna: str) -> None:
        self._check(self._lib.setAntenna(self._device, direction, 0, antenna.encode()), f"antenna {antenna}")
        names = self._lib.antenna_names(self._device, direction)
        if names and antenna not in names:  # a bladeRF's driver ignores any name
            raise RadioError(f"{_side(direction)}_antenna must be {' or '.join(names)} on {self._name}, not {antenna}")

    def narrow(self, direction: int, bandwidth_hz: float) -> None:
        """Sets the narrowest analogue filter that passes that bandwidth, or else the widest."""
        spans = self._lib.bandwidth_ranges(self._device, direction)
        if not spans:
            return
        wide_enough = [max(least, bandwidth_hz) for least, most in spans if most >= bandwidth_hz]
        chosen_hz = min(wide_enough, default=max(most for _, most in spans))
        if chosen_hz != self._lib.getBandwidth(self._device, direction, 0):
            failed = self._lib.setBandwidth(self._device, direction, 0, chosen_hz)
            self._check(failed, f"an analogue bandwidth of {chosen_hz / 1e6:g} MHz")

    def set_gain(self, direction: int, overall_db: float | None, named: str) -> str:
        """Sets the overall gain and then the `named` stages, and describes what reads back."""
        lib, channel, side = self._lib, (self._device, direction, 0), _side(direction)
        if direction == RX:
            lib.setGainMode(*channel, False)  # this fails on an RFNoC USRP, which has no automatic gain
            if lib.getGainMode(*channel):
                raise RadioError(f"{self._name} will not turn its automatic gain off, which would clip each burst")
        span = lib.getGainRange(*channel)
        default_db = span.minimum + (direction == RX) * RX_GAIN_SHARE * (span.maximum - span.minimum)
        wanted_db = default_db if overall_db is None else overall_db
        if not span.minimum <= wanted_db <= span.maximum:
            raise RadioError(f"{side}_gain_db must be from {span.minimum:g} to {span.maximum:g} on {self._name}")
        self._check(lib.setGain(*channel, wanted_db), f"{side}_gain_db")
        names = lib.gain_names(self._device, direction)
        for name, text in parse_pairs(named).items():
            if name not in names or not text.lstrip("+-").replace(".", "", 1).isdecimal():
                raise RadioError(
                    f"{side}_gains takes NAME=dB for {', '.join(names)} on {self._name}, not {name}={text}"
                )
            stage = lib.getGainElementRange(*channel, name.encode())
            if stage.minimum < stage.maximum and not stage.minimum <= float(text) <= stage.maximum:  # drivers clamp
                raise RadioError(
                    f"{side}_gains {name} must be from {stage.minimum:g} to {stage.maximum:g} on {self._name}"
                )
            self._check(lib.setGainElement(*channel, name.encode(), float(text)), f"{side}_gains {name}")
        stages = " + ".join(f"{name} {lib.getGainElement(*channel, name.encode()):g}" for name in names)
        return f"{side.upper()} gain {lib.getGain(*channel):g} dB ({stages})"

    def silence(self) -> None:
        """Turns the transmit gain to its least. Raises nothing."""
        if self._lib.getNumChannels(self._device, TX):
            span = self._lib.getGainRange(self._device, TX, 0)
            if not self._lib.lastStatus():  # a failed call gives a range from 0, which may be loud
                # A bladeRF 2.0 rounds -23.75 to -24. Given that before its stream is set up, it never unmutes.
                least_db = math.ceil(span.minimum) if self._driver.rounds_gain else span.minimum
                self._lib.setGain(self._device, TX, 0, least_db)

    def stop_tracking(self) -> None:
        """Turns off an AD936x's quadrature tracking, which may take our mirrored tones for an image of each other.

        Call it last: libbladeRF has no switch for it, and turns it back on when it calibrates. A B200's stays on:
        SoapyUHD has a switch, but SoapySDR's C call for it, SoapySDRDevice_setIQBalanceMode, calls setIQBalance.
        """
        lib, chip, what = self._lib, self._driver.ad936x, "to stop its quadrature tracking"
        if chip and chip in lib.chip_names(self._device):  # a bladeRF 1 has another chip
            register = (self._device, chip.encode(), _TRACKING_REGISTER)
            bits = lib.readRegister(*register)
            self._check(lib.lastStatus(), what)
            self._check(lib.writeRegister(*register, bits & ~_TRACKING_BITS), what)

    def switch_loopback(self, on: bool) -> None:
        """The chip's digital loopback. It is read back, since the driver takes a name that it lacks for "none"."""
        mode = self._driver.loopback if on else "none"
        self._check(self._lib.writeSetting(self._device, b"loopback", mode.encode()), f"loopback={mode}")
        if (found := self._lib.setting(self._device, "loopback")) != mode:
            raise RadioError(
                f"{self._name} has no digital loopback: loopback={mode} reads back as {found!r}. "
                "Test it through a cable and an attenuator instead"
            )

    def _check(self, failed: int, what: str) -> None:
        if failed:
            raise RadioError(f"{self._name} refused {what}: {self._lib.error()}")


def _side(direction: int) -> str:
    return "tx" if direction == TX else "rx"

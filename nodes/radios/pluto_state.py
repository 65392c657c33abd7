"""Undoes what other programs leave in a Pluto. Its drivers keep every setting until the power goes."""

import errno
import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

from nodes.radios.base import RadioError

# How the notes begin. The doctor knows them by it.
UNDONE, STUCK, CRYSTAL = "undid what another program left: ", "could not undo: ", "xo_correction is "
OLD_FIRMWARE = "this Pluto's firmware sends calibration tones even to listen; update it"
_CRYSTAL_HZ, _CRYSTAL_PPM = 40e6, 25  # the reference, and its data sheet's tolerance
_TDD_ENGINE = "iio-axi-tdd-0"  # from firmware 0.39 on
_QUADRATURE_TRACKING = "quadrature_tracking_en"
_HELD = "manual_tx_quad"


@dataclass(frozen=True)
class _Setting:
    fault: str  # what any other value means
    attribute: Any  # libiio's, or None if this firmware lacks it
    wanted: str
    vital: bool = True  # otherwise the link may work without it, and a board may have it fixed
    always: bool = False  # the driver reads back only a part of it
    leftover: bool = True  # otherwise the fault is there from power-on, and undoing it is no news

    @property
    def holds(self) -> bool:
        found, wanted = self.attribute.value.split()[0], self.wanted.split()[0]
        try:
            return math.isclose(float(found), float(wanted), rel_tol=1e-4)
        except ValueError:
            return found == wanted


def wake(sdr: Any) -> list[str]:
    """Asleep, the chip refuses nearly every setting. In `alert` it takes them and sends nothing.

    Returns the fault that this undid, if any.
    """
    mode = sdr._ctrl.attrs["ensm_mode"]
    try:
        found = mode.value
    except OSError as error:
        if error.errno != errno.EIO:  # the driver's answer for a state that has no name
            raise
        found = "unknown"
    mode.value = "alert"  # even from "fdd", which pin control reads as too
    return [f"the chip in its {found} state"] * (found != "fdd")


def restore(sdr: Any, uri: str, undone: list[str]) -> list[str]:
    """Puts a woken and silenced Pluto's signal paths as the link needs them, and returns notes for the user."""
    mend = "unplug it and plug it in again"
    engine = sdr.ctx.find_device(_TDD_ENGINE)
    if engine is not None and int(engine.attrs["enable"].value):
        raise RadioError(f"another program left the TDD engine of the Pluto at {uri} gating its streams; {mend}")
    undone, stuck = list(undone), []
    for setting in _settings(sdr):
        if setting.attribute is None or ((held := setting.holds) and not setting.always):
            continue
        try:
            setting.attribute.value = setting.wanted
        except OSError as error:
            if error.errno not in (errno.EINVAL, errno.ENODEV):
                raise
        if setting.holds:
            undone += [setting.fault] * (not held and setting.leftover)
        elif setting.vital:
            raise RadioError(f"the Pluto at {uri} is stuck with {setting.fault or 'its radio idle'}; {mend}")
        else:
            stuck.append(setting.fault)
    lists = ((UNDONE, undone), (STUCK, stuck))
    return [start + ", ".join(dict.fromkeys(faults)) for start, faults in lists if faults] + _crystal_notes(sdr)


def loop_back(sdr: Any, uri: str) -> None:
    """Joins the chip's transmit data port to its receive data port, ahead of its filters and converters."""
    if "loopback" not in sdr._ctrl.debug_attrs:
        raise RadioError(f"the firmware of the Pluto at {uri} offers no digital loopback; install Analog Devices' own")
    sdr.loopback = 1
    if sdr.loopback != 1:
        raise RadioError(f"the Pluto at {uri} did not turn its digital loopback on; unplug it and plug it in again")


def hand_back(sdr: Any, looped_back: bool) -> None:
    """Undoes those of our own settings that the next program would not expect. Raises nothing."""
    with suppress(OSError, KeyError):
        if looped_back:
            sdr.loopback = 0
        sdr._set_iio_attr("voltage0", _QUADRATURE_TRACKING, False, 1)


@contextmanager
def calibration_held(sdr: Any) -> Iterator[list[str]]:
    """Within it, retuning sends no calibration tone. Gives any note for the user.

    Otherwise each change of rate or bandwidth, and each long move of the TX LO, would wake that LO and send one.
    """
    mode = sdr._ctrl.attrs["calib_mode"]
    was_held = mode.value.startswith(_HELD)  # as Tezuka's firmware boots
    mode.value = "manual"  # all that an old driver has: it covers the LO, and the next word is ignored
    mode.value = _HELD
    try:
        yield [] if mode.value.startswith(_HELD) else [OLD_FIRMWARE]
    finally:
        if not was_held:
            mode.value = "auto"  # as the next program will expect


def _settings(sdr: Any) -> Iterator[_Setting]:
    phy = sdr._ctrl

    def of(device: Any, channel_id: str, is_output: bool, name: str) -> Any:
        channel = device.find_channel(channel_id, is_output)
        return None if channel is None else channel.attrs.get(name)

    yield _Setting("a loopback", phy.debug_attrs.get("loopback"), "0")
    yield _Setting("a self-test", phy.debug_attrs.get("bist_tone"), "0 0 0 0", always=True)
    yield _Setting("a self-test", phy.debug_attrs.get("bist_prbs"), "0")
    yield _Setting("the RX LO powered down", of(phy, "altvoltage0", True, "powerdown"), "0")
    for lo in ("altvoltage0", "altvoltage1"):
        yield _Setting("an external LO", of(phy, lo, True, "external"), "0")
    for is_output, port in ((False, "A_BALANCED"), (True, "A")):
        yield _Setting("another RF port", of(phy, "voltage0", is_output, "rf_port_select"), port, vital=False)
    for loop in ("bb_dc_offset", "rf_dc_offset"):
        # The driver relies on these loops: it does not calibrate the receiver when it is tuned.
        yield _Setting("tracking loops off", of(phy, "voltage0", False, f"{loop}_tracking_en"), "1", vital=False)
    # Our tones lie in mirrored pairs, which this loop may take for an image. How fast it would act is not known.
    quadrature = of(phy, "voltage0", False, _QUADRATURE_TRACKING)
    yield _Setting("quadrature tracking on", quadrature, "0", vital=False, leftover=False)
    yield _Setting("another rate governor", phy.attrs.get("trx_rate_governor"), "nominal", vital=False)
    for core, is_output, job in ((sdr._rxadc, False, "decimating"), (sdr._txdac, True, "interpolating")):
        rate = of(core, "voltage0", is_output, "sampling_frequency")
        yield _Setting(f"the FPGA {job} by 8", rate, str(sdr.sample_rate))
        for channel in core.channels:
            for name, value in (("calibscale", "1.0"), ("calibphase", "0.0"), ("calibbias", "0")):
                yield _Setting("an IQ correction", channel.attrs.get(name), value, vital=False)
            if channel.id.startswith("altvoltage"):
                # Switching the tones off is not enough: the driver selects them again whenever a buffer closes.
                yield _Setting("a test tone", channel.attrs.get("scale"), "0.0")
    yield _Setting("", phy.attrs["ensm_mode"], "fdd", leftover=False)


def _crystal_notes(sdr: Any) -> list[str]:
    """The correction is kept, since it holds the factory's calibration or the user's."""
    with suppress(KeyError):
        stated_hz = int(sdr._ctrl.attrs["xo_correction"].value)
        if abs(ppm := (stated_hz / _CRYSTAL_HZ - 1) * 1e6) > _CRYSTAL_PPM:
            return [f"{CRYSTAL}{stated_hz} Hz, {ppm:+.0f} ppm from 40 MHz, which is more than a stock crystal errs"]
    return []

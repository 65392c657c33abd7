"""Where SoapySDR's drivers differ, as read from their source, and which of their arguments are safe to open."""

from dataclasses import dataclass

from nodes.radios.base import RadioError

TEST_DRIVER = "pnctest"  # its argument `like` names the driver that it stands in for
_NEEDS_ADDRESS = {"remote": "remote", "netsdr": "netsdr"}
_USB_USRPS = ("b200", "b100", "usrp1")


@dataclass(frozen=True)
class Driver:
    """The defaults are for one whose source has not been read."""

    keeps_time: bool = False  # it is known to stamp what it receives with the clock that times its bursts
    starts_afresh: bool = False  # activating a stream empties its queue
    sets_bandwidth: bool = False  # by itself, from the sample rate
    stamps_every_write: bool = False  # or else the rest of a late burst would go out at once
    underflows_when_idle: bool = False
    reports_losses: bool = True  # of its transmitter, once each; or else only its clock can show them
    status_sticks: bool = False  # it repeats its first underflow for ever
    one_stream: bool = False  # stopping either direction stops both
    timeout_takes_samples: bool = False  # so a write that timed out cannot be tried again
    burst_gap_samples: int = 0  # the end of a burst keeps the transmitter for up to this long
    most_ahead_s: float | None = None  # that a burst may be written
    stream_arguments: str = ""
    rounds_gain: bool = False  # to whole dB, even if that is out of its range
    loopback: str = ""  # the value of its setting "loopback" that joins the converters digitally
    ad936x: str = ""  # the name under which it gives access to that chip's registers


_DRIVERS = {
    # SoapyLMS7::setSampleRate; in LimeSuite, StreamChannel::Start, TransmitPacketsLoop and RingFIFO::pop_packet.
    "lime": Driver(
        keeps_time=True, starts_afresh=True, sets_bandwidth=True, stamps_every_write=True, underflows_when_idle=True
    ),
    # Soapy_limesuiteng::deactivateStream and readStreamStatus; in LimeSuiteNG, TRXLooper::Stop.
    "limesuiteng": Driver(
        keeps_time=True,
        starts_afresh=True,
        stamps_every_write=True,
        reports_losses=False,
        status_sticks=True,
        one_stream=True,
    ),
    # SoapyUHDDevice::deactivateStream; in UHD, the "next_packet" policy of tx_vita_core_3000.
    "uhd": Driver(keeps_time=True, stamps_every_write=True),
    # In libbladeRF, sync_tx fills a burst's last buffer with zeros, and a USB transfer fails after waiting 1 s.
    # 16 transfers take up to 0.13 s of that. 256 buffers hold a second at 1 MS/s; the default of 32 holds no burst.
    # bladeRF_SoapySDR::setGain, writeSetting and writeRegister; in libbladeRF, bladerf2_loopback_modes.
    "bladerf": Driver(
        keeps_time=True,
        reports_losses=False,
        timeout_takes_samples=True,
        burst_gap_samples=4096,
        most_ahead_s=0.7,
        stream_arguments="buffers=256,buflen=4096,transfers=16",
        rounds_gain=True,
        loopback="rf_bist",
        ad936x="RFIC",
    ),
    # SoapyRTLSDR::activateStream and getBandwidth. Its stamps are a count that the host keeps.
    "rtlsdr": Driver(starts_afresh=True, sets_bandwidth=True),
}
# b200_impl gives each way 16 frames of 2040 samples, 33 ms at 1 MS/s. With these, three radios take 6 MB for USB.
_B200_FRAMES = {"num_recv_frames": "128", "num_send_frames": "128"}


def parse_pairs(text: str) -> dict[str, str]:
    """SoapySDR's "key=value, key=value"."""
    pairs = (part.partition("=") for part in text.split(",") if part.strip())
    return {key.strip(): value.strip() for key, _, value in pairs}


def check_arguments(arguments: str) -> None:
    """Refuses those that would run every driver's discovery, scan the network, or open some other radio."""
    pairs = parse_pairs(arguments)
    if not (driver := pairs.get("driver")):
        raise RadioError(f'a SoapySDR device needs its driver, as in "driver=lime,serial=1D3A", not {arguments!r}')
    if "plutosdr" in (driver, pairs.get("remote:driver")):
        uri = pairs.get("uri") or f"ip:{pairs.get('hostname') or '192.168.2.1'}"
        raise RadioError(
            "driver=plutosdr would scan the network whatever it is told, can open another Pluto, and reports no lost "
            f'samples; use radio = "pluto" with uri = "{uri}"'
        )
    if pairs.get("remote:driver") == "limesuiteng":
        raise RadioError(
            "remote:driver=limesuiteng would restart for ever, since it never clears an underflow; "
            "run the node on the radio's own host, or use remote:driver=lime"
        )
    if (key := _NEEDS_ADDRESS.get(driver)) and not pairs.get(key):
        raise RadioError(f"driver={driver} would scan the network; add {key}=... to name the device")
    if driver == "uhd" and _uhd_broadcasts(pairs):
        raise RadioError(
            "driver=uhd would scan the network, even for a serial; add type=b200 for a B200, B210 or B205mini, "
            "or addr=... for a USRP on Ethernet"
        )


def _uhd_broadcasts(pairs: dict[str, str]) -> bool:
    """UHD asks usrp2_find, x300_find and mpmd_find. Each broadcasts, unless it has an address or another's type."""
    kind = pairs.get("type", "")
    if pairs.get("addr") or pairs.get("addr0") or kind in _USB_USRPS:
        return False
    if kind == "x300":
        return not pairs.get("resource")
    return kind in ("", "usrp2") or not pairs.get("mgmt_addr")


def driver_of(arguments: str) -> Driver:
    """What is known of the driver that those arguments name."""
    pairs = parse_pairs(arguments)
    if pairs["driver"] == "remote":  # it queues samples at both ends, but passes on the far driver's reports
        far = _DRIVERS.get(pairs.get("remote:driver", ""), Driver())
        return Driver(
            underflows_when_idle=far.underflows_when_idle,
            burst_gap_samples=far.burst_gap_samples,
            rounds_gain=far.rounds_gain,
            ad936x=far.ad936x,
        )
    return _DRIVERS.get(pairs.get("like", "") if pairs["driver"] == TEST_DRIVER else pairs["driver"], Driver())


def has_digital_loopback(arguments: str) -> bool:
    """Whether the driver can join the converters inside the chip. It opens nothing.

    A bladeRF 1 has the same driver as a bladeRF 2.0 but no such loopback, which shows only when it is opened.
    """
    return "driver" in parse_pairs(arguments) and bool(driver_of(arguments).loopback)


def with_defaults(arguments: str) -> str:
    """The user's arguments, and longer queues where the user chose none."""
    pairs = parse_pairs(arguments)
    extra = _B200_FRAMES if pairs.get("type") == "b200" else {}
    return ",".join([arguments, *(f"{key}={value}" for key, value in extra.items() if key not in pairs)])

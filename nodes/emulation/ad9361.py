"""What a Pluto's kernel drivers keep between programs, and what each setting does to the samples.

Comments name the function that a behaviour follows, in Analog Devices' Linux: ad9361.c, ad9361_conv.c,
cf_axi_adc_core.c, cf_axi_dds.c and cf_axi_dds_buffer_stream.c. The values at power-on are those of a Rev. C Pluto
with firmware 0.32, as pyadi-iio's tests record them.
"""

import errno
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Key = tuple[str, ...]  # as iiod names an attribute: device, then DEBUG or a direction and a channel, then its name
Samples = NDArray[np.complex64]

PHY, RX, TX = "iio:device0", "iio:device1", "iio:device2"
_IN, _OUT = (PHY, "INPUT", "voltage0"), (PHY, "OUTPUT", "voltage0")
_CORES = {RX: "INPUT", TX: "OUTPUT"}
RATE, GAIN_MODE = (*_IN, "sampling_frequency"), (*_IN, "gain_control_mode")
RX_GAIN, TX_GAIN, RX_BANDWIDTH, TX_BANDWIDTH, RX_PORT, TX_PORT = (
    (*side, name) for name in ("hardwaregain", "rf_bandwidth", "rf_port_select") for side in (_IN, _OUT)
)
RX_LO, TX_LO, RX_POWERDOWN, TX_POWERDOWN, RX_EXTERNAL, TX_EXTERNAL = (
    (PHY, "OUTPUT", f"altvoltage{i}", name) for name in ("frequency", "powerdown", "external") for i in (0, 1)
)
ENSM, CALIBRATION, GOVERNOR, XO, FIR = (
    (PHY, name) for name in ("ensm_mode", "calib_mode", "trx_rate_governor", "xo_correction", "filter_fir_config")
)
FIR_ON = (PHY, "INPUT", "out", "voltage_filter_fir_en")
LOOPBACK, BIST_TONE, BIST_PRBS = ((PHY, "DEBUG", name) for name in ("loopback", "bist_tone", "bist_prbs"))
TRACKING = [(*_IN, f"{loop}_tracking_en") for loop in ("bb_dc_offset", "rf_dc_offset", "quadrature")]
QUADRATURE_TRACKING = TRACKING[-1]
RX_RATE, TX_RATE = ((core, way, "voltage0", "sampling_frequency") for core, way in _CORES.items())
DDS_SCALES = [(TX, "OUTPUT", f"altvoltage{i}", "scale") for i in range(4)]

_POWER_ON: dict[Key, str] = {
    RATE: "30720000",
    RX_RATE: "30720000",
    TX_RATE: "30720000",
    GAIN_MODE: "slow_attack",
    RX_GAIN: "71.000000 dB",
    TX_GAIN: "-10.000000 dB",
    RX_LO: "2400000000",
    TX_LO: "2450000000",
    RX_BANDWIDTH: "18000000",
    TX_BANDWIDTH: "18000000",
    RX_PORT: "A_BALANCED",
    TX_PORT: "A",
    ENSM: "fdd",
    CALIBRATION: "auto",
    GOVERNOR: "nominal",
    XO: "40000159",
    FIR: "FIR Rx: 0,0 Tx: 0,0",
    (PHY, "tx_path_rates"): "BBPLL:983040002 DAC:122880000 T2:122880000 T1:61440000 TF:30720000 TXSAMP:30720000",
    **dict.fromkeys((RX_POWERDOWN, TX_POWERDOWN, RX_EXTERNAL, TX_EXTERNAL, FIR_ON), "0"),
    **dict.fromkeys((LOOPBACK, BIST_TONE, BIST_PRBS), "0"),
    **dict.fromkeys(TRACKING, "1"),
    **dict.fromkeys(DDS_SCALES, "0.000000"),
    **{(*scale[:-1], "raw"): "1" for scale in DDS_SCALES},
    **{(RX, "INPUT", f"voltage{i}", "calibbias"): "0" for i in (0, 1)},
    **{
        (core, way, f"voltage{i}", name): value
        for core, way in _CORES.items()
        for i in (0, 1)
        for name, value in (("calibscale", "1.000000"), ("calibphase", "0.000000"))
    },
}
_RANGES: dict[Key, tuple[float, float]] = {
    RX_GAIN: (-3, 71),
    TX_GAIN: (-89.75, 0),
    RX_LO: (325e6, 3.8e9),  # ad9361_validate_rfpll
    TX_LO: (325e6, 3.8e9),
    LOOPBACK: (0, 2),  # ad9361_bist_loopback
}
_LEAST_RATE_HZ, _MOST_RATE_HZ = 25_000_000 // 12, 61_440_000  # ad9361_phy_read_avail; the FIR allows a quarter
_RECALIBRATE_HZ = 100e6  # ad9361_setup
_INTO_TX, _INTO_RX = "1", "2"  # the modes of ad9361_bist_tone and ad9361_bist_prbs

# What other programs write and do not undo. In this order, each can follow all those before it.
LEFTOVERS: dict[str, dict[Key, str]] = {
    "low rate": {FIR: "RX 3 GAIN -6 DEC 4", FIR_ON: "1", RATE: "600000", RX_BANDWIDTH: "200000"},
    "decimation": {RX_RATE: "1/8"},  # pyadi-iio's rx_dec8_filter_en
    "interpolation": {TX_RATE: "1/8"},  # and its tx_int8_filter_en
    "test tone": dict.fromkeys(DDS_SCALES[::2], "0.900000"),  # and its dds_single_tone
    "loopback": {LOOPBACK: "1"},
    "self-test of the transmitter": {BIST_TONE: f"{_INTO_TX} 0 0 0"},
    "self-test of the receiver": {BIST_PRBS: _INTO_RX},
    "IQ correction": {(core, way, "voltage1", "calibscale"): "0.250000" for core, way in _CORES.items()},
    "offset": {(RX, "INPUT", "voltage0", "calibbias"): "400"},
    "no tracking": dict.fromkeys(TRACKING, "0"),
    "manual calibration": {CALIBRATION: "manual"},
    "governor": {GOVERNOR: "highest_osr"},
    "other ports": {RX_PORT: "B_BALANCED", TX_PORT: "B"},  # once the device tree's lock is lifted
    "external LO": {RX_EXTERNAL: "1", TX_EXTERNAL: "1"},  # on a Pluto that has been told that it is an AD9364
    "RX LO off": {RX_POWERDOWN: "1"},  # SoapyPlutoSDR::closeStream
    "TX LO off": {TX_POWERDOWN: "1"},  # the same
    "alert": {ENSM: "alert"},
    "sleep": {ENSM: "sleep"},
}


@dataclass(frozen=True)
class StrayEmission:
    """Something that left the TX port and was not the host's samples. It is listed, and not put on the air."""

    what: str
    lo_hz: int
    gain_db: float


class Transceiver:
    """The AD9363 and the FPGA's two cores, after programs that did those entries of LEFTOVERS."""

    def __init__(self, leftovers: Iterable[str]) -> None:
        self.attributes = dict(_POWER_ON)
        self.refused: set[Key] = set()  # as ad9361_set_rf_port refuses any change to a locked port
        self.emissions: list[StrayEmission] = []
        self.factors = {RX: 1, TX: 1}  # of the FPGA's decimator and interpolator
        self._source = "test tone"  # what feeds the DAC: cf_axi_dds_datasel
        self._self_test = (BIST_TONE, "0")  # one register holds either test: ad9361_write_bist_reg
        self._calibrated_hz = int(self.attributes[TX_LO])
        self._noise = np.random.default_rng(0)
        for name in leftovers:
            for key, value in LEFTOVERS[name].items():
                if self.write(key, str(int(self.attributes[RATE]) // 8) if value == "1/8" else value):
                    raise ValueError(f"{name} cannot follow the leftovers before it")
        self.emissions.clear()

    def number(self, key: Key) -> float:
        """An attribute's value, without its unit."""
        return float(self.attributes[key].split()[0])

    @property
    def receives(self) -> bool:
        """Whether the RX port reaches the host. Loopback 1 feeds it from the DAC's input: ad9361_bist_loopback."""
        return self._stands_as_at_power_on(ENSM, RX_POWERDOWN, RX_EXTERNAL, RX_PORT) and self.number(LOOPBACK) != 1

    @property
    def loops_back(self) -> bool:
        """Whether the transmit data port feeds the receive data port. Both are idle outside the `fdd` state."""
        return self._stands_as_at_power_on(ENSM) and self.number(LOOPBACK) == 1

    @property
    def radiates(self) -> bool:
        """Whether the DAC reaches the TX port."""
        return self._stands_as_at_power_on(ENSM, TX_POWERDOWN, TX_EXTERNAL, TX_PORT)

    def write(self, key: Key, value: str) -> int:
        """0, or a negative error number."""
        if key not in self.attributes:
            return -errno.ENOENT
        if error := self._refusal(key, value):
            return -error
        before, self.attributes[key] = self.attributes[key], self._as_read_back(key, value)
        if key in (RX_RATE, TX_RATE):
            self.factors[key[0]] = round(self.number(RATE) / int(value))
        elif key in (BIST_TONE, BIST_PRBS):
            self._self_test = (key, self.attributes[key])
        elif key[-1] == "raw":  # cf_axi_dds_write_raw: any one switches them all
            self._source = "test tone" if int(value) else "zeros"
        for rate in (RX_RATE, TX_RATE):  # the factor outlasts a change of rate: cf_axi_dds_read_raw
            self.attributes[rate] = str(int(self.attributes[RATE]) // self.factors[rate[0]])
        if self._calibrates(key, value, before):
            # ad9361_tx_quad_calib wakes a powered-down LO, since zynq-pluto-sdr.dtsi lets it manage the LO.
            # It leaves the attenuation alone, yet one user saw the tone at full drive (gr-iio, issue 25).
            self.emissions.append(StrayEmission("calibration tone", int(self.attributes[TX_LO]), _RANGES[TX_GAIN][1]))
        self._watch_port()
        return 0

    def switch_buffer(self, is_open: bool) -> None:
        """cf_axi_dds_update_scan_mode selects the host's samples; dds_buffer_state_set goes back to the tones."""
        self._source = "host" if is_open else "test tone"
        self._watch_port()

    def to_host(self, samples: Samples) -> Samples:
        """(n · the RX factor,) from the air to (n,), both with a full scale of 1."""
        samples = self._corrected(RX, self._tested(_INTO_RX, self._tracked(samples)))
        if self.factors[RX] > 1:
            samples = samples.reshape(-1, self.factors[RX]).mean(axis=1)
        bias = complex(*(self.number((RX, "INPUT", f"voltage{i}", "calibbias")) for i in (0, 1)))
        return samples + np.complex64(bias / 2048)

    def from_host(self, samples: Samples) -> Samples:
        """(n,) to (n · the TX factor,) for the air."""
        samples = samples if self._source == "host" else np.zeros_like(samples)
        return self._tested(_INTO_TX, self._corrected(TX, np.repeat(samples, self.factors[TX])))

    def _stands_as_at_power_on(self, *keys: Key) -> bool:
        return all(self.attributes[key] == _POWER_ON[key] for key in keys)

    def _refusal(self, key: Key, value: str) -> int:
        # ad9361_phy_store, ad9361_phy_lo_write and ad9361_phy_write_raw all begin by refusing while it sleeps.
        sleepless = key[0] != PHY or key[1] == "DEBUG" or key in (ENSM, GAIN_MODE, RX_PORT, TX_PORT)
        if key in self.refused or (self.attributes[ENSM] == "sleep" and not sleepless):
            return errno.EINVAL
        if key == RX_GAIN and self.attributes[GAIN_MODE] != "manual":
            return errno.EOPNOTSUPP
        if key in _RANGES:
            valid = _RANGES[key][0] <= float(value) <= _RANGES[key][1]
        elif key == RATE:
            valid = _LEAST_RATE_HZ // (4 if self.number(FIR_ON) else 1) <= int(value) <= _MOST_RATE_HZ
        elif key in (RX_RATE, TX_RATE):  # axiadc_decimation_store and cf_axi_interpolation_store
            valid = int(value) > 0 and round(self.number(RATE) / int(value)) in (1, 8)
        elif key == FIR_ON:  # ad9361_validate_enable_fir
            valid = value == "0" or not self._stands_as_at_power_on(FIR)
        else:  # ad9361_debugfs_write
            valid = key != BIST_TONE or len(value.split()) == 4
        return 0 if valid else errno.EINVAL

    def _as_read_back(self, key: Key, value: str) -> str:
        if key in (RX_GAIN, TX_GAIN):
            steps_per_db = 4 if key == TX_GAIN else 1
            return f"{round(float(value) * steps_per_db) / steps_per_db:.6f} dB"
        if key in (RX_LO, TX_LO):  # the synthesiser falls a little short
            return str(int(value) - 2)
        if key == CALIBRATION:  # ad9361_phy_store: any other word runs a calibration or is ignored
            modes = {"auto": "auto", "manual": "manual", "manual_tx_quad": "manual_tx_quad 21"}
            return modes.get(value, self.attributes[key])
        if key[-1] in ("scale", "calibscale", "calibphase"):
            return f"{float(value):.6f}"
        return value.split()[0] if key == BIST_TONE else value  # ad9361_debugfs_read gives the mode alone

    def _calibrates(self, key: Key, value: str, before: str) -> bool:
        mode = self.attributes[CALIBRATION]
        if key == TX_LO and mode == "auto" and abs(int(value) - self._calibrated_hz) > _RECALIBRATE_HZ:
            self._calibrated_hz = int(value)  # ad9361_tx_rfpll_rate_change
            return True
        if key == RATE or (key in (RX_BANDWIDTH, TX_BANDWIDTH) and value != before):
            return not mode.startswith("manual_tx_quad")  # ad9361_update_rf_bandwidth: "manual" does not stop it
        return key == CALIBRATION and value.startswith("tx_quad")  # ad9361_do_calib_run

    def _watch_port(self) -> None:
        if self.radiates and self._self_test[1] == _INTO_TX:
            self._emit("self-test")
        elif self.radiates and self._source == "test tone" and any(map(self.number, DDS_SCALES)):
            self._emit("test tone")

    def _emit(self, what: str) -> None:
        self.emissions.append(StrayEmission(what, int(self.attributes[TX_LO]), self.number(TX_GAIN)))

    def _tracked(self, samples: Samples) -> Samples:
        """Quadrature tracking cancels whatever looks like an image: y = x - x* E[x²] / (2 E[|x|²]).

        Analog Devices' page on non-quadrature signals gives the effect, but neither the loop nor its speed. This is
        the usual blind estimate, settled within each block.
        """
        if not self.number(QUADRATURE_TRACKING) or self.loops_back:
            return samples
        x = samples - samples.mean()
        power = np.vdot(x, x).real
        return samples - np.complex64(np.dot(x, x) / (2 * power)) * x.conj() if power else samples

    def _tested(self, point: str, samples: Samples) -> Samples:
        """A self-test takes the samples' place. Its lowest tone is at a 32nd of the rate: ad9361_bist_tone."""
        test, mode = self._self_test
        if mode != point:
            return samples
        if test == BIST_TONE:
            return np.exp(2j * np.pi / 32 * np.arange(len(samples))).astype(np.complex64)
        return self._noise.uniform(-0.7, 0.7, 2 * len(samples)).astype(np.float32).view(np.complex64)

    def _corrected(self, core: str, samples: Samples) -> Samples:
        """Each of I and Q is calibscale times itself plus calibphase times the other: cf_axi_dds_write_raw."""
        (i_scale, i_phase), (q_scale, q_phase) = (
            [self.number((core, _CORES[core], f"voltage{i}", name)) for name in ("calibscale", "calibphase")]
            for i in (0, 1)
        )
        if (i_scale, i_phase, q_scale, q_phase) == (1, 0, 1, 0):
            return samples
        i, q = samples.real, samples.imag
        return (i_scale * i + i_phase * q + 1j * (q_scale * q + q_phase * i)).astype(np.complex64)

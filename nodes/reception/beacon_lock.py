"""A terminal's model of the relay's clock, kept from the beacons that it hears.

One oscillator drives a radio's carrier and its sample clock, so the carrier offset gives the ratio of the two
nodes' clocks. A second filter takes up whatever the beacons' timing shows that ratio to miss.
"""

import math

from dsp.sync.measure import SyncMeasurement
from dsp.sync.tracker import Tracker
from dsp.waveform.fsk import Grid
from nodes.protocol.link import Link

# How a crystal is taken to wander: about 10 ppm over a few minutes of warming up.
_DRIFT_PPM_PER_S = 0.05
_WALK_PPM_PER_ROOT_S = 0.01
_DRIFT_WALK_PPM_PER_S_PER_ROOT_S = 0.005
_UNEXPLAINED_PPM = 0.1  # of the clock ratio that the carrier does not show, as from Doppler
_DOPPLER_SCATTER_TONES = 0.001  # of a beacon's carrier at 100 Hz of Doppler; more than that is the crystal itself
_ECHO_SCATTER_SYMBOLS = 0.2  # of its timing, as urban echoes come and go


class BeaconLock:
    """Predicts the time and carrier of each beacon, from a first one's measurement and those that follow."""

    def __init__(self, link: Link, beacon: SyncMeasurement) -> None:
        self._link = link
        self.slot = 0  # the latest beacon's number, counted from the first that was heard
        self._position_samples = beacon.grid.start_samples  # by the carrier alone
        seconds, tones = link.slot_seconds, link.tones_per_ppm
        self._carrier_tones = Tracker(
            beacon.grid.carrier_tones,
            beacon.frequency_variance,
            slope_sigma=_DRIFT_PPM_PER_S * seconds * tones,
            value_walk=_WALK_PPM_PER_ROOT_S * math.sqrt(seconds) * tones,
            slope_walk=_DRIFT_WALK_PPM_PER_S_PER_ROOT_S * seconds**1.5 * tones,
            most_scatter=_DOPPLER_SCATTER_TONES,
        )
        symbols = 1e-6 * link.layout.slot_symbols  # of slip in a slot, per ppm
        doubt_ppm = math.hypot(math.sqrt(beacon.frequency_variance) / tones, _UNEXPLAINED_PPM)
        self._late_symbols = Tracker(
            0.0,
            beacon.timing_variance,
            slope_sigma=doubt_ppm * symbols,
            value_walk=0.3 * doubt_ppm * symbols,
            slope_walk=0.01 * doubt_ppm * symbols,
            most_scatter=_ECHO_SCATTER_SYMBOLS,
        )

    @property
    def ppm(self) -> float:
        """How much faster than the relay's this node's oscillator runs."""
        return -self._carrier_tones.value / self._link.tones_per_ppm

    def grid(self, slot: int) -> Grid:
        """Where the beacon of that number is expected, in the receive count."""
        link, ahead = self._link, slot - self.slot
        carrier, late = self._carrier_tones, self._late_symbols
        slot_symbols = link.layout.slot_symbols
        start = self._position_samples + (late.value + ahead * late.slope) * link.samples_per_symbol
        start += ahead * slot_symbols * link.step_samples(carrier.value + carrier.slope * ahead / 2)
        carrier_tones = carrier.value + carrier.slope * (ahead + 0.5)
        return Grid(start, link.step_samples(carrier_tones) * (1 + late.slope / slot_symbols), carrier_tones)

    def advance(self, beacon: SyncMeasurement | None) -> None:
        """Moves on to the next beacon, heard or not."""
        link, carrier = self._link, self._carrier_tones
        self.slot += 1
        self._position_samples += link.layout.slot_symbols * link.step_samples(carrier.value + carrier.slope / 2)
        carrier.step()
        self._late_symbols.step()
        if beacon is not None:
            carrier.update(beacon.grid.carrier_tones, beacon.frequency_variance)
            late_samples = beacon.grid.start_samples - self._position_samples
            self._late_symbols.update(late_samples / link.samples_per_symbol, beacon.timing_variance)

"""Channel models: fading and noise, on waveforms or straight on correlator outputs.

`fading_gains`, `superpose` and `add_awgn` are the three steps of the paper's equation (1), for waveforms. `transmit`
does all three on correlator outputs, which is quicker and has the same statistics.

The other modules here are the simulated air's oscillators, paths and converters. Their sample arrays are contiguous
`(n,)` complex64, time is counted in samples, and phase in cycles.
"""

from typing import TYPE_CHECKING

from dsp import lazy

if TYPE_CHECKING:
    from dsp.channel.flat import add_awgn, fading_gains, superpose
    from dsp.channel.ideal import Doppler, Reception, transmit
else:
    __getattr__, __dir__ = lazy.exports(
        __name__, {"flat": ["add_awgn", "fading_gains", "superpose"], "ideal": ["Doppler", "Reception", "transmit"]}
    )

__all__ = ["Doppler", "Reception", "add_awgn", "fading_gains", "superpose", "transmit"]

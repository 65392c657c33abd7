"""What is sent: the FSK modulator and its correlator, and the conversion from Eb/N0 to Es/N0.

A waveform is complex baseband of unit magnitude. The other modules here hold the live link's slot, header code and
sequences.
"""

from typing import TYPE_CHECKING

from dsp import lazy

if TYPE_CHECKING:
    from dsp.waveform.modem import correlate, modulate, tone_frequencies
    from dsp.waveform.snr import esn0_db
else:
    __getattr__, __dir__ = lazy.exports(
        __name__, {"modem": ["correlate", "modulate", "tone_frequencies"], "snr": ["esn0_db"]}
    )

__all__ = ["correlate", "esn0_db", "modulate", "tone_frequencies"]

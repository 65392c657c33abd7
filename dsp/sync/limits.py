"""The paper's conditions (its section II-B) as numbers.

It asks for a delay much less than half a symbol and an offset much less than a tone spacing. At these limits a
noncoherent correlator loses up to 0.9 dB to timing and 0.14 dB to frequency: 20·log10 of 1 − 0.1 and of
sinc(0.1). The paper's (2) is the correlation between tones for a coherent receiver.
"""

TIMING_LIMIT_SYMBOLS = 0.1
FREQUENCY_LIMIT_TONES = 0.1


def within_limits(timing_symbols: float, frequency_tones: float) -> bool:
    """Whether a delay, in symbols, and a frequency offset, in tone spacings, both meet those conditions."""
    return abs(timing_symbols) <= TIMING_LIMIT_SYMBOLS and abs(frequency_tones) <= FREQUENCY_LIMIT_TONES

"""Channel models: what oscillators, paths and converters do to complex baseband samples.

Sample arrays are contiguous `(n,)` complex64. Time is counted in samples and phase in cycles.
"""

"""LDPC codes: loading, encoding and decoding. An LLR is log P(0)/P(1) throughout."""

from ldpc.catalogue import load, names
from ldpc.code import Code, encode
from ldpc.decoders.decoding import DecodeResult, decode, make_decoder
from ldpc.encoders.accumulator import accumulator_code
from ldpc.graph import CodeError
from ldpc.kernel_cache import provide_kernel_cache

__all__ = ["Code", "CodeError", "DecodeResult", "accumulator_code", "decode", "encode", "load", "make_decoder", "names"]

provide_kernel_cache()  # no module above defines a kernel as it is imported

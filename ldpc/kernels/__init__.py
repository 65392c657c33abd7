"""Vector arithmetic and other numba helpers that know nothing of codes."""

from ldpc.kernel_cache import why_kernels_cannot_run

if _cause := why_kernels_cannot_run():
    raise RuntimeError(_cause)

"""Signal processing: arrays in, arrays out."""

import numpy as np

# glibc hands a freed array back to the system unless it has seen a larger one freed. Each frame's temporaries would
# then fault their pages in again, which costs as much as computing the likelihoods. These pages are never touched.
np.empty(1 << 24, np.uint8)

"""Studies without radios: error-rate sweeps, achievable rates, and the paper's results beside ours."""

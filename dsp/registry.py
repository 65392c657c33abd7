"""The relay's receivers by name. A new one is a `Likelihood` in a file of its own, and a line here.

Settings are checked against this table, so it holds each function's place, as module:function, and imports none.
"""

RECEIVERS = {
    "paper": "dsp.detection.likelihoods:paper_likelihoods",
    "exact": "dsp.detection.likelihoods:exact_likelihoods",
    "joint": "dsp.detection.likelihoods:joint_likelihoods",
}

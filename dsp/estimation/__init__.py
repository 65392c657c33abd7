"""Learns a burst's channel from its own correlator outputs, and decodes with what was learnt.

docs/receiver.md has the model and its equations. Arrays here are tone-major, (M, n_symbols), as likelihoods are.
The paper gives its receiver the channel state, so none of these estimators is from it. A constant that is called
empirical has no derivation; its comment says what it trades.
"""

"""IQ recordings: writing SigMF, and reading whatever a recorder wrote."""

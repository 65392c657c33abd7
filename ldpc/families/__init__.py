"""The standard's codes, the paper's, and random ones."""

"""Layered belief propagation: sum-product, min-sum, and the joint decoder of two words."""

"""Gauss-Newton and conjugate gradients, and the tests that keep them honest."""

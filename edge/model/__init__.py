"""Readings to estimates. No clock, and no I/O but the cache of compiled kernels."""

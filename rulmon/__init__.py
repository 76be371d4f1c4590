"""Remaining useful life from sensor readings."""

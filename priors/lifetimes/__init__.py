"""Lifetime models: what failure records and operating stress say, with no signal."""

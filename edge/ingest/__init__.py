"""Bytes to readings: payloads, topics, clocks and tables."""

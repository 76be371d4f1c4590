"""Streams whose config says where their readings are, or how their ages count."""

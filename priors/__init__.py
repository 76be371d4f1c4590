"""All that runs on an engineer's laptop. Internal: the public API is the `rulmon` package."""

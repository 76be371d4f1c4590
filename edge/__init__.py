"""All that runs on the gateway. Internal: the public API is the `rulmon` package."""

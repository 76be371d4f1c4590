"""Serial and Modbus devices to MQTT. Internal: the public API is the `rulmon` package."""

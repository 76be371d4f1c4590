"""The daemon: MQTT links, state store and publishing."""

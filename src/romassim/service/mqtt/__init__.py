"""Readings from an MQTT broker, and estimates to one."""

"""The fleet's end of MQTT."""

"""Pure functions on arrays and small records: no SQL, MQTT, files or printing."""

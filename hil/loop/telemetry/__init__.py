"""Publishing a run to an MQTT broker."""

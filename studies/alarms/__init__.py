"""Training material and measurements for the alarms."""

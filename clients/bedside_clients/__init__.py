"""Python clients, the device simulator and replay."""

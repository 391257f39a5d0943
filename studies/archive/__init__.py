"""The archive's size, speed and safety."""

"""Training material and measurements for beat detection and fusion."""

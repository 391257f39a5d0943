"""The HTTP and WebSocket API, and the ward page."""

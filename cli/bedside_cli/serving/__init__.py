"""What `serve`, `worker` and `demo` share: options, logs, and the care of child processes."""

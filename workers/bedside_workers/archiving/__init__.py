"""A worker's part in the archive: it keeps the time, and a process of low priority does the work."""

"""Workers: they own shards, feed Monitors and commit the results."""

"""Heart rate and alarms. `kinds` and `limits` need no compiler, so the protocol and the clients use them."""

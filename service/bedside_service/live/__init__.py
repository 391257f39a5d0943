"""The live feeds. Each viewer reads the store from its own cursor, so a slow one holds up nobody."""

"""What the stages share, the order in which they run, and how their state is stored and upgraded."""

"""How many live beds the service holds, and what each costs."""

"""The protocols, and what a plugin is shown."""

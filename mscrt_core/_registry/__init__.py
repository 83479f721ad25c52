"""Finding, configuring and choosing plugins."""

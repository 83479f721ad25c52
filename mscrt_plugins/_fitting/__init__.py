"""No plugin, but the regressions that the built-in plugins share. It imports no plugin."""

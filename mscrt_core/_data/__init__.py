"""What the user passed, checked once and turned into a `Study`."""

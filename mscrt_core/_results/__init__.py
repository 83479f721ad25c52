"""What the user gets back: values, text and plots."""

"""Image and prompt -> Problem. Knows no max-flow."""

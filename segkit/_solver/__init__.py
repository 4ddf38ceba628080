"""Problem -> Solution. Knows no image."""

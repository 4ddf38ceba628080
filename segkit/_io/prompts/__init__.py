"""Seeds, probability maps and training labels, read from files and aligned with their image."""

"""Read images and prompts from files, and write results."""

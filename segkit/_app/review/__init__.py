"""What the web app does with a folder: review, correct, annotate and export. See `workspace`."""

"""What the command line and the editors share. Nothing here parses flags or draws a window."""

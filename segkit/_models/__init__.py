"""What gives the unaries. Start at `protocol`. A model knows no file but its weights."""

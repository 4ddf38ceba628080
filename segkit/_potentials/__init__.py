"""Picture and Prompt -> unaries, edges and regions. Knows no file. Start at `stages`."""

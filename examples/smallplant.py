"""Print the paper's table for smallplant and write smallplant.png. The first run downloads 3 MB."""

from paper_table import main

main("smallplant")

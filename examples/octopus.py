"""Print the paper's table for octopus and write octopus.png. The first run downloads 3 MB."""

from paper_table import main

main("octopus")

"""
Reproduce the paper: octopus
============================

Print the SparseCard paper's table for the octopus image, and write ``octopus.png``. The first run
downloads 3 MB. The code is in ``paper_table.py``.
"""

from paper_table import main

main("octopus")

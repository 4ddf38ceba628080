"""
Reproduce the paper: smallplant
===============================

Print the SparseCard paper's table for the smallplant image, and write ``smallplant.png``. The first
run downloads 3 MB. The code is in ``paper_table.py``.
"""

from paper_table import main

main("smallplant")

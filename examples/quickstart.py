"""
Cut out an object
=================

Cut a cup out of a photograph, and show each term of the energy.
"""

from skimage import data

import segkit

result = segkit.segment(data.coffee())
print(f"The energy's bounds: {result.lower_bound:.1f} <= optimum <= {result.energy:.1f}")

segkit.plot.panels(result).savefig("quickstart.png")
print("wrote quickstart.png")

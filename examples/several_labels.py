"""
Segment into several labels
===========================

Divide a portrait into six labels, from one or a few strokes on each.
"""

import numpy as np
from skimage import data

import segkit

image = data.astronaut()
BACKDROP, HEAD, SUIT, HELMET, FLAG, SHUTTLE = range(1, 7)
seeds = np.zeros(image.shape[:2], int)
seeds[20:170, 118:122] = seeds[20:220, 325:329] = seeds[20:330, 494:498] = BACKDROP
seeds[30:175, 222:226] = HEAD
seeds[330:334, 50:290] = seeds[260:490, 178:182] = SUIT
seeds[370:500, 398:402] = seeds[440:444, 300:490] = HELMET
seeds[10:250, 38:42] = seeds[120:124, 5:85] = FLAG
seeds[20:260, 412:416] = seeds[225:229, 370:450] = SHUTTLE

result = segkit.partition(image, seeds=seeds)
print(result)
segkit.plot.overlay(result).figure.savefig("several_labels.png")
print("wrote several_labels.png")

"""
Turn boxes into a COCO data set
===============================

Segment the object in each of a detector's boxes, and save the masks and their classes as COCO.
"""

import json
import subprocess
import sys
from pathlib import Path

from matplotlib import pyplot
from PIL import Image
from skimage import data

Path("coin_photos").mkdir(exist_ok=True)
Image.fromarray(data.coins()[:90]).save("coin_photos/top.png")
Image.fromarray(data.coins()[225:]).save("coin_photos/bottom.png")
Path("coin_boxes.csv").write_text("""\
image,class,xmin,ymin,xmax,ymax
top.png,large,302,13,368,75
top.png,small,78,36,123,77
bottom.png,large,141,8,204,66
bottom.png,small,333,20,384,67
""")

# For photographs of everyday things, add --model dino.
command = "segkit objects coin_photos -o coin_dataset --boxes coin_boxes.csv --overlay"
subprocess.run([sys.executable, "-m", *command.split()], check=True)

coco = json.loads(Path("coin_dataset/objects.json").read_text())
names = {category["id"]: category["name"] for category in coco["categories"]}
for one in coco["annotations"]:
    print(f"image {one['image_id']}: a {names[one['category_id']]} coin of {one['area']} pixels")

figure, axes = pyplot.subplots(2, layout="constrained")
for ax, name in zip(axes, ("top.png", "bottom.png"), strict=True):
    ax.imshow(Image.open(f"coin_dataset/{name}.overlay.png"))
    ax.set_title(name)
    ax.set_axis_off()
figure.savefig("boxes_to_coco.png")

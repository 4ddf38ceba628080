"""The examples that end each command's help."""

EXAMPLES = {
    "segkit": """\
  segkit demo
  segkit segment photos/ -o cutouts/ --cutout
  segkit edit photo.jpg""",
    "segment": """\
  segkit segment photo.jpg -o mask.png --box 40,60,300,420 --overlay
  segkit segment photo.jpg -o mask.png --points 120,200 --background-points 30,40 50,380
  segkit segment photo.jpg -o mask.png --seeds strokes.png --eps 0
  segkit segment photos/ -o masks/ --cutout --json --skip-existing
  segkit segment photos/ -o shop/ --cutout --canvas 1000x1000 --margin 8% --shadow \\
      --background white --cutout-format jpg,png --contact-sheet
  segkit segment portrait.jpg --cutout blurred.jpg --background blur
  segkit segment scan.tif -o mask.tif --seeds seeds.tif --spacing 6,1,1
  segkit segment slide.ome.zarr -o mask.zarr --points 9000,12000

In a folder, the mask of photo.jpg is photo.jpg.mask.png. The exit code is 0 if every
image was done, 1 if any failed, 2 for a mistake in the command and 130 after Ctrl-C.""",
    "partition": """\
  segkit partition photo.jpg -o labels.png --seeds strokes.png --overlay
  segkit partition scans/ -o labels/ --seeds seeds/ --json
  segkit partition photo.jpg -o labels.tif --probability softmax.npy

Strokes in red, blue, green, yellow, magenta, cyan, orange, purple, white and black are
labels 1 to 10. In a folder, the labels of photo.jpg are photo.jpg.labels.png.""",
    "objects": """\
  segkit objects cells.tif -o cells.csv --min-size 20 --clear-border --overlay
  segkit objects dishes/ -o counted/ --geojson --skip-existing
  segkit objects photos/ -o dataset/ --boxes detections.json --model dino

A folder gets photo.jpg.labels.png for each image. It also gets objects.json (COCO),
objects.csv and summary.csv.""",
    "from-labels": """\
  segkit from-labels cells/ --labels drawn/ -o measured/ --roi
  segkit from-labels photos/ --labels coco.json -o dataset/ --yolo
  segkit from-labels photo.jpg --labels mask.png --cutout car.png --soft-edge""",
    "fit": """\
  segkit fit cells/ --masks drawn/ -o cells.npz
  segkit segment cells/ -o masks/ --model cells.npz

Images with no mask are skipped. If segkit wrote the masks, only those that you saved in
the editor are used.""",
    "track": """\
  segkit track clip.mp4 --box 40,60,300,420 -o masks/ --overlay
  segkit track clip.mp4 --points 120,200 --frame 30 --cutout alone.mov
  segkit track clip.mp4 --start 2s --end 5s --cutout out.gif --background blur
  segkit track cells.tif --objects -o labels.tif -o cells.csv --lineage
  segkit track cells.tif --objects finished.tif --ctc 01_RES
  segkit track clip.mp4 --mask 0.png --correct 45=45.png -o masks/

After Ctrl-C, or with a new correction, the same command resumes from the finished frames.
The exit code is 1 if the video is truncated.""",
    "edit": """\
  segkit edit photo.jpg
  segkit edit photo.jpg --seeds strokes.png -o masks/
  segkit edit photos/ -o masks/ --least-confident
  segkit edit photos/ --probability rough/ -o masks/

The window lists its keys.""",
    "serve": """\
  segkit serve
  segkit serve photos/ -o masks/
  segkit serve --no-browser --port 7000
  curl -F file=@photo.jpg http://127.0.0.1:7000/api/remove -o cutout.png

It needs the web extra. The link that it prints holds a token, which $SEGKIT_TOKEN can set.""",
    "download": "  segkit download\n  segkit download dino sam2",
    "demo": "  segkit demo",
}

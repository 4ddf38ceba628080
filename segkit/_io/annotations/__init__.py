"""COCO, YOLO, GeoJSON and CSV files of objects."""

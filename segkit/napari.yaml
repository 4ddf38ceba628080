name: segkit
display_name: segkit
categories: [Segmentation, Annotation]
contributions:
  commands:
    - id: segkit.widget
      python_name: segkit._gui.napari.widget:SegmentWidget
      title: Segment from seeds, a box, clicks or another model's mask
  widgets:
    - command: segkit.widget
      display_name: Segment

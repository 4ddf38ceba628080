"""The Segment Anything models (Kirillov et al., ICCV 2023), used as a source of unaries."""

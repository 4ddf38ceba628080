"""Run a job on many images: plan the outputs, run each image on a worker, and write the files."""

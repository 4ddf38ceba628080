"""DICOM, NIfTI and NRRD files, which need the medical extra."""

"""Circle detection, calibration files and fitting."""

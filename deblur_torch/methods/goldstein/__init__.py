"""Goldstein and Fattal 2012, "Blur-kernel estimation from spectral irregularities"."""

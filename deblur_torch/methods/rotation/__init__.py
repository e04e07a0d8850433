"""Estimating a camera's rotation from one photo, in the shared coarse-to-fine loop."""

"""Files: images, kernels, tables and run records."""

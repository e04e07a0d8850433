"""The rows of check_gpu.py."""

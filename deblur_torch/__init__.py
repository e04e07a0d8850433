"""Blind deblurring on PyTorch."""

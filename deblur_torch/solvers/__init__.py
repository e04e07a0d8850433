"""Optimisation loops shared by every method. Their iteration counts are fixed, so none waits on the host."""

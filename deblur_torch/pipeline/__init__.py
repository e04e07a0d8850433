"""The four steps from a photo to its result: prepare, estimate, decide, restore.

They work on tensors, and take the method and the solver as arguments.
"""

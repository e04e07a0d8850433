"""`task=app`: a local page on which a photo is restored and steered."""

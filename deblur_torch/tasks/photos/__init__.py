"""task=deblur: photos from their files to their outputs."""

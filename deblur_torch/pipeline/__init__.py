"""The steps that `deblur` takes in a row: prepare, estimate and decide, restore."""

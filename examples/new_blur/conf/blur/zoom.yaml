_target_: zoom_blur.KnownZoom
zoom: 0.04

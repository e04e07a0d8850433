"""Run deblur_torch from a checkout: `python run.py method=michaeli input=photo.jpg`."""

from deblur_torch.cli import main

if __name__ == "__main__":
    main()

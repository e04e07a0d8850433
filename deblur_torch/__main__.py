"""`python -m deblur_torch`, for launchers that take a module, as torchrun does."""

from .cli import main

if __name__ == "__main__":
    main()

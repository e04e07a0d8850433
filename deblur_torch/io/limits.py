"""How much input any task takes. Each is checked before the memory is taken: see docs/reference/files.md."""

MAX_MEGAPIXELS = 250.0  # of a picture or a stack; the largest phone and medium-format sensors have 200
MAX_PLANES = 10_000
MAX_KERNEL_VALUES = 25_000_000
MAX_ARCHIVE_BYTES = 2**28  # of a kernel's .npz or .mat
MAX_MATLAB_BYTES = 2**29  # of a data set's .mat, unpacked; 200 of Köhler's frames take 366 MiB
MAX_TABLE_CELLS = 5_000_000  # a text kernel of 2048×2048 fits
MAX_TABLE_BYTES = 2**27
MAX_FILES = 500_000  # in a folder with its subfolders; also the cases of a table

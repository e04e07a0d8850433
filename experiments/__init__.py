"""One program for each table or figure in the docs. Run them as `python -m experiments.<name>`."""

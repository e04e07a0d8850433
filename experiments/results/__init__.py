"""Every measured table of the manual, from one command."""

"""The one training loop, and what each learned part is fitted on."""

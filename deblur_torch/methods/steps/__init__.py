"""Image steps and kernel steps that several methods share."""

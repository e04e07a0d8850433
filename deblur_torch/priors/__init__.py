"""Models of sharp images."""

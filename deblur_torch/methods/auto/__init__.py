"""The default method: several cheap starts, a spectral judge, and a careful finish."""

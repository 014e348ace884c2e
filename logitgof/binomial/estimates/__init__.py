"""What a fit gives beyond its tests: measures, dispersions, robust variances, statsmodels."""

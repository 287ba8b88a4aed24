"""She and Chen's robust reduced-rank regression, Y = XB + C + E, on plain arrays."""

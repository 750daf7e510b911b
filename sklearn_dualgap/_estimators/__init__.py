"""Parameters and input checks, then a problem, then fitted attributes."""

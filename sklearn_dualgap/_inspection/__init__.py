"""Questions about a fitted model: its certificate, what follows from it, and plots."""

"""The model of least penalty that fits every sample, found in the dual."""

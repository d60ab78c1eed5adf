"""Our own formats: the model file and the converted series."""

"""The motion that the sensors read, and the drifts and forces that follow from it."""

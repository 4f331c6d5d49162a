"""Files of samples: one reader per format, the recorder and the paced replay source."""

"""NI-DAQmx devices."""

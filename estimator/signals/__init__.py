"""What the readings say by themselves, with no model: spectra, whiteness and frequency responses."""

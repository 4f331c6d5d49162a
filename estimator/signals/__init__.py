"""What the readings say by themselves, with no model: spectra, whiteness, frequency responses and modes."""

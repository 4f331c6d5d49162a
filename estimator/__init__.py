"""Models, kernels, filters, diagnostics, model updating and simulation: arrays in, arrays out."""

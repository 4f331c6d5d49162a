"""From a model to machine code: symbolic derivatives, generated source, vector types and the disk cache."""

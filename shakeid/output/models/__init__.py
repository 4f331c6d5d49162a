"""The formats of `shakeid export`. docs/reference/model-export.md describes them."""

"""The mathematics, on arrays: designs, screening, surrogates and sampling."""

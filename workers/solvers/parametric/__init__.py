"""The Eurocode's parametric fire, and steel in it."""

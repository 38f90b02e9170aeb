"""Users' input: settings, expressions, templates, tables and units, and their errors."""

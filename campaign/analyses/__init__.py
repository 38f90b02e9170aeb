"""The kinds of question, a folder each: its settings and step, its result and its section."""

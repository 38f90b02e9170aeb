"""CFAST's files: its decks, and what it writes."""

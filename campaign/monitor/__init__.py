"""How a campaign stands: its status, its progress and its dashboard."""

"""Response surfaces for whole fields."""

"""Response surfaces of slices, and the maps and risks that follow."""

"""A campaign as one self-contained page, and as files for other programs."""

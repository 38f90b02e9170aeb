"""Keep finished work through an edit of the study, or a correction of how runs are read."""

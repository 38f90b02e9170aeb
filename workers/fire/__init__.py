"""What all fire solvers share: the described room, the design fire and tenability."""

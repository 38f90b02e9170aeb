"""The distribution of responses over a sample of the inputs."""

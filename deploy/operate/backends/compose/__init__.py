"""The Compose back end: a container and a volume for each node, on one network."""

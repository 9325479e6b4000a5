"""A tree as files for Compose, Swarm or Kubernetes, all made from one description."""

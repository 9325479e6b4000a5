"""The image, and what runs inside a container before an agent does."""

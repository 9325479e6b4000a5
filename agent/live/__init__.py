"""The live page: its files, and the picture of the tree that it draws."""

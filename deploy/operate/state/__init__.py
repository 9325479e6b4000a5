"""The state folder: what it holds, whose it is, and filling it before a tree starts."""

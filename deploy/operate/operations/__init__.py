"""Looking at a running tree and changing it, through its admin routes."""

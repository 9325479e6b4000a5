"""One node: a core that decides, and an asyncio shell that does."""

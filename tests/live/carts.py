"""The application of the live tests of partitions. Agents run this file."""


async def add(ctx, item):
    ctx["carts"].increment(item)
    return dict(ctx["carts"])


async def swap(ctx, tastes):
    ctx["tastes"].clear()
    ctx["tastes"].update(tastes)

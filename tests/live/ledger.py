"""The application of the live tests: a strong log, and eventual tallies. Agents run this file."""

VERSION = 0


async def append(ctx, request):
    """The reply is the entry's place in the log, so a lost or repeated write shows."""
    log = ctx["log"]
    log["length"] = log.get("length", 0) + 1
    return log["length"]


async def length(ctx, request):
    return ctx["log"].get("length", 0)


async def tally(ctx, request):
    ctx["tallies"].increment("total")


async def total(ctx, request):
    return ctx["tallies"].get("total", 0)


async def put(ctx, request):
    ctx[request["into"]].update(request["values"])


def version(ctx, request):
    ctx["tallies"].increment("total")
    return VERSION

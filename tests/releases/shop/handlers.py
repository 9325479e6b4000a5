"""The handlers of the tree that each release runs, and a planner that never changes its mind."""


def book(ctx, request):
    ctx["seats"]["AZ204"] -= 1
    return ctx["seats"]["AZ204"]


def left(ctx, request):
    return ctx["seats"]["AZ204"]


def let(ctx, request):
    ctx["rooms"].update(request)


def guests(ctx, request):
    return dict(ctx["rooms"])


def browse(ctx, who):
    notes = ctx["notes"]
    notes.increment("visits")
    notes.add("visitors", who)
    notes["last"] = {"who": who, "raw": b"\0", "big": 2**70}


def note(ctx, request):
    for key, value in request.items():
        if value is None:
            del ctx["notes"][key]
        else:
            ctx["notes"][key] = value


def look(ctx, request):
    return dict(ctx["notes"])


def at_the_edge(task):
    replicas = {"seats": ["edge"], "rooms": ["edge"], "notes": ["edge", "other"]}
    return task.costs.complete(replicas, {"seats": "edge", "rooms": "edge"})

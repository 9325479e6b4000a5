"""A shop whose checkout spans three strong collections, by calls that send one another.

    checkout -> reserve -> reserve -> ... -> place
    the cart    one item's stock at a time   the orders

Each step commits together with the call for the next, and takes effect once. If an item has run
out, `reserve` sends back all that the earlier steps took.
"""

from typing import Any

from leafward import Context, Reject

Order = dict[str, Any]


async def add(ctx: Context, request: Any) -> dict[str, int]:
    """The partition is the customer."""
    item, count = _field(request, "item"), _count(request)
    if not (isinstance(item, str) and item.isprintable() and 0 < len(item) <= 200):
        raise Reject(400, "'item' is a name of 1 to 200 characters")
    ctx["carts"].increment(item, count)
    return dict(ctx["carts"])


async def cart(ctx: Context, request: Any) -> dict[str, int]:
    return dict(ctx["carts"])


async def checkout(ctx: Context, request: Any) -> dict[str, str]:
    items = dict(ctx["carts"])
    if not items:
        raise Reject(409, "the cart is empty")
    ctx["carts"].clear()
    order = {"id": ctx.call_id, "customer": ctx.partition, "items": items, "taken": []}
    _go_on(ctx, order)
    return {"order": ctx.call_id}


async def reserve(ctx: Context, order: Order) -> None:
    """The partition is the item."""
    stock, count = ctx["stock"], order["items"][ctx.partition]
    if stock.get("left", 0) >= count:
        stock["left"] -= count
        order["taken"].append(ctx.partition)
        _go_on(ctx, order)
        return
    for item in order["taken"]:
        ctx.send("restock", {"count": order["items"][item]}, partition=item)
    ctx.send("put_back", order["items"], partition=order["customer"])


async def place(ctx: Context, order: Order) -> None:
    ctx["orders"][order["id"]] = order["items"]


async def put_back(ctx: Context, items: dict[str, int]) -> None:
    for item, count in items.items():
        ctx["carts"].increment(item, count)


async def restock(ctx: Context, request: Any) -> int:
    ctx["stock"].increment("left", _count(request))
    return int(ctx["stock"]["left"])


async def orders(ctx: Context, request: Any) -> dict[str, dict[str, int]]:
    return dict(ctx["orders"])


def _go_on(ctx: Context, order: Order) -> None:
    if rest := [item for item in order["items"] if item not in order["taken"]]:
        ctx.send("reserve", order, partition=rest[0])
    else:
        ctx.send("place", order, partition=order["customer"])


def _count(request: Any) -> int:
    count = _field(request, "count", 1)
    if type(count) is not int or count < 1:
        raise Reject(400, "'count' is a whole number, 1 or more")
    return count


def _field(request: Any, name: str, default: Any = None) -> Any:
    if not isinstance(request, dict):
        raise Reject(400, "the request is a JSON object")
    return request.get(name, default)

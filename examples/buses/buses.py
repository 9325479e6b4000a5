"""A bus company. Each call names a bus, and `ctx["buses"]` is that bus's own state."""

from typing import Any

from leafward import Context, Reject

TRAIL = 24
"""The reports that a bus's speed is taken from."""
SLOWEST_KMH = 8.0
"""A bus at a red light will still arrive."""


async def report(ctx: Context, request: Any) -> dict[str, Any]:
    """The bus says how far it has driven, and picks up any instruction for its driver."""
    bus, fix = ctx["buses"], [_field(request, "at_s", float), _field(request, "km", float)]
    bus["trail"] = sorted([*bus.get("trail", []), fix])[-TRAIL:]
    return {"instruction": bus.pop("instruction", None)}


async def tap(ctx: Context, request: Any) -> dict[str, Any]:
    """A rider taps a card to board and again to leave, and pays once."""
    bus, card = ctx["buses"], _field(request, "card", str)
    if card in bus.get("aboard", ()):
        bus.discard("aboard", card)
        return {"cents": 0, "aboard": len(bus["aboard"])}
    cents = ctx["fares"].get(fare := _field(request, "fare", str))
    if cents is None:
        raise Reject(404, f"there is no fare {fare!r}")
    bus.add("aboard", card)
    bus.increment("takings", cents)
    return {"cents": cents, "aboard": len(bus["aboard"])}


async def arrival(ctx: Context, request: Any) -> dict[str, Any]:
    """Someone at a stop further on asks when the bus will come, and how full it is."""
    bus, stop_km = ctx["buses"], _field(request, "km", float)
    if not (trail := bus.get("trail")):
        return {"minutes": None, "aboard": None}
    (first_s, first_km), (last_s, last_km) = trail[0], trail[-1]
    kmh = max(SLOWEST_KMH, 3600 * (last_km - first_km) / max(last_s - first_s, 1))
    minutes = round(60 * max(stop_km - last_km, 0) / kmh)
    return {"minutes": minutes, "aboard": len(bus.get("aboard", ()))}


async def instruct(ctx: Context, request: Any) -> None:
    """The control room writes from the cloud, so this call has to find the bus."""
    ctx["buses"]["instruction"] = _field(request, "text", str)


def _field(request: Any, name: str, kind: type) -> Any:
    value = request.get(name) if isinstance(request, dict) else None
    if not isinstance(value, (int, float) if kind is float else kind):
        raise Reject(400, f"give {name!r} as {'a number' if kind is float else 'text'}")
    return value

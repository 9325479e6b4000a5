from agent.policy import Policy
from leafward import Reject


class Still(Policy):
    """Routes calls, and moves nothing."""


def act(ctx, steps):
    """Each step is a collection, a method and its arguments. Returns what the last one does."""
    result = None
    for name, method, *arguments in steps:
        if method == "reject":
            raise Reject(409, "no")
        if method == "take":
            ctx[name]["left"] -= 1
            result = ctx[name]["left"]
        elif method == "shift":
            [(key, result)] = ctx[name].scan(*arguments, limit=1)
            del ctx[name][key]
        elif method == "all":
            result = dict(ctx[name])
        else:
            result = getattr(ctx[name], method)(*arguments)
    return result


async def pause(ctx, request):
    """It holds no core."""


class Broken(Policy):
    def start(self):
        self.site.after(0.3, lambda: 1 / 0)

    def route(self, call):
        raise KeyError("oops")

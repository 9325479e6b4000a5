"""The simplest answer to a full node: run a call here if a core is free, and else send it up."""

from agent.policy import Call, Policy


class Overflow(Policy):
    """Every node that a call passes copies its data, so that any of them can run the next."""

    def arrived(self, call: Call) -> None:
        if not call.needs_leader:
            for name in call.profile.collections:
                self.site.acquire(name, f"a call to {call.profile.name} came by")

    def route(self, call: Call) -> str | None:
        site = self.site
        has_data = all(map(site.holds, call.profile.collections))
        return None if has_data and not site.wait_ms(call.profile) else site.node.parent

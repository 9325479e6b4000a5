"""What a user's own policy builds on. The names in `__all__` are public."""

from agent.core.calls.job import Job as Call
from agent.core.catalogue import Profile
from agent.core.placement.policies.av import AggregatedView
from agent.core.placement.policy import Policy, way_back
from agent.core.placement.site import Site

__all__ = ["AggregatedView", "Call", "Policy", "Profile", "Site", "way_back"]

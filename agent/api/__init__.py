"""The HTTP API.

A module of routes has `ROUTES`, whose handlers take as their first argument the one part that they
work with. `server` builds those parts, and no other module here imports it. To add a route, write
its handler and list it in its module's `ROUTES`.
"""

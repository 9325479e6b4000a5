"""The HTTP API. To add a route, write its handler and list it in `agent.api.server.ROUTES`."""

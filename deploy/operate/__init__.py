"""Operating a tree: all that a real deployment needs, and nothing of `deploy.experiment`.

Imports point down this list:

    operations    `status`, `explain`, `deploy`, `backup` and the like, on a running tree
    backends      starting, stopping and breaking processes or containers; one agent on a real host
    export        one description of a tree, written for Compose, Swarm or Kubernetes
    containers    building the image, and what runs in a container before its agent does
    admin         the client of a tree's HTTP routes, and waiting until the tree is ready
    state         the state folder, and the secrets and configuration that go into it
    machine       this machine's processes, ports, folders, signals, Docker engine and netem
    record        what is noted of a tree: its options and its members
    defaults      those that the command line shows
"""

"""All that is done to a tree from outside it. Imports point down this list.

cli           the `leafward` command, which parses and calls the two halves
container     the Dockerfile, and the commands that deployments run by name
experiment    one half: simulating a tree, loading it, measuring it and verifying it
operate       the other: standing a tree up, exporting it, looking at it and changing it
"""

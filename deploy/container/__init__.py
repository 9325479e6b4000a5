"""The Dockerfile, and the commands that images and Compose files run by name.

Deployments that are already written hold these names, so they stay where they are:

    __main__        `python -m deploy.container`, the image's entry point
    tasks           `python -m deploy.container.tasks`, for the checkout's docker-compose.yml
    compose_file    writes that file

That file runs the built-in experiment, so this folder stands above both halves of `deploy`.
What any container needs is in `deploy.operate.containers`.
"""

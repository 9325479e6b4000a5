# The image of an agent, the controller and the command line. The context is a checkout, or the
# folder of the same layout that deploy/container/context.py makes from the installed packages.

# Debian with Python 3.11 or later, and pip.
ARG BASE_IMAGE=python:3.11-slim

# A stage of its own, so that only a change to the dependencies installs them again.
FROM ${BASE_IMAGE} AS dependencies
COPY pyproject.toml /
RUN python -c "import tomllib; print(*tomllib.load(open('/pyproject.toml', 'rb'))['project']['dependencies'], sep='\n')" >/dependencies.txt

FROM ${BASE_IMAGE}
LABEL leafward.image=1
ENV PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1 PIP_ROOT_USER_ACTION=ignore \
    PYTHONPATH=/opt/leafward PYTHONUNBUFFERED=1

# With no tc the agents shape their links themselves, so a build with no network goes on.
RUN command -v tc \
    || { apt-get update -qq && apt-get install -qq --no-install-recommends iproute2 && rm -r /var/lib/apt/lists/*; } \
    || echo "warning: tc could not be installed, so this image cannot use netem"
RUN useradd --uid 10001 --user-group --no-create-home --home-dir /tmp leafward \
    && install -d -o leafward -g leafward /data \
    && printf '#!/bin/sh\nexec python -m deploy "$@"\n' >/usr/local/bin/leafward \
    && chmod +x /usr/local/bin/leafward

# A folder in the context. If it holds wheels, no package index is asked.
ARG WHEELS=deploy/container/no-wheels
COPY ${WHEELS} /opt/wheels/
COPY --from=dependencies /dependencies.txt /opt/
COPY requirements.lock /opt/
RUN python -m pip install --quiet --find-links /opt/wheels \
    $(ls /opt/wheels | grep -q '\.whl$' && echo --no-index) \
    --requirement /opt/dependencies.txt --constraint /opt/requirements.lock

# A folder in the context with an application's requirements.txt, and perhaps wheels for it.
ARG APPLICATION=deploy/container/no-wheels
COPY ${APPLICATION} /opt/application/
RUN cd /opt/application && if [ -s requirements.txt ]; then \
        python -m pip install --quiet --find-links /opt/wheels --find-links . \
        $(ls /opt/wheels | grep -q '\.whl$' && echo --no-index) \
        --requirement /opt/dependencies.txt --requirement requirements.txt; \
    fi

COPY leafward /opt/leafward/leafward
COPY agent /opt/leafward/agent
COPY controller /opt/leafward/controller
COPY deploy /opt/leafward/deploy
# An agent cannot write bytecode, and slim images ship none for the standard library. Without this
# each container would compile both at each start.
RUN chmod -R a+rX /opt/leafward /opt/application \
    && python -m compileall -q /opt/leafward \
    && python -c "import agent.main, deploy.container.entry"

EXPOSE 8700
ENTRYPOINT ["python", "-m", "deploy.container.entry"]
CMD ["python", "-m", "agent", "/run/leafward/agent.json"]

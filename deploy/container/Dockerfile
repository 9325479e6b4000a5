# The image of an agent, the controller and the command line. The context is a checkout, or a folder
# of the same layout that deploy/operate/containers/context.py makes from the installed packages.
#
# On some storage drivers each instruction walks every file of its stage. So files are gathered in
# empty stages, and the image itself has few instructions, with what changes most at the end.

# Debian with Python 3.11 or later, and pip.
ARG BASE_IMAGE=python:3.11-slim

FROM scratch AS dependencies
# A folder in the context. If it holds wheels, no package index is asked.
ARG WHEELS=deploy/container/no-wheels
COPY ${WHEELS} /
COPY pyproject.toml requirements.lock /

FROM scratch AS code
COPY leafward /leafward
COPY agent /agent
COPY controller /controller
COPY deploy /deploy

FROM ${BASE_IMAGE}
# It starts as root, which it gives up before it runs the command: by default, the agent.
ENTRYPOINT ["python", "-m", "deploy.container"]
ENV PYTHONUNBUFFERED=1

COPY --from=dependencies / /opt/dependencies/
# With no tc the agents shape their links themselves, so a build that cannot get it goes on.
RUN set -e; \
    command -v tc \
        || { apt-get update -qq && apt-get install -qq --no-install-recommends iproute2; } \
        || echo "warning: tc could not be installed, so this image cannot use netem"; \
    rm -rf /var/lib/apt/lists/*; \
    useradd --uid 10001 --user-group --no-create-home --home-dir /tmp leafward; \
    install -d -o leafward -g leafward /data; \
    printf '#!/bin/sh\nexec python -m deploy "$@"\n' >/usr/local/bin/leafward; \
    chmod +x /usr/local/bin/leafward; \
    echo /opt/leafward >"$(python -c 'import site; print(site.getsitepackages()[0])')/leafward.pth"; \
    cd /opt/dependencies; \
    python -c "import tomllib; print(*tomllib.load(open('pyproject.toml', 'rb'))['project']['dependencies'], sep='\n')" >requirements.txt; \
    printf '[global]\nno-cache-dir = yes\nroot-user-action = ignore\ndisable-pip-version-check = yes\n' >pip.conf; \
    if ls | grep -q '\.whl$'; then printf 'no-index = yes\nfind-links = /opt/dependencies\n' >>pip.conf; fi; \
    PIP_CONFIG_FILE=pip.conf python -m pip install --quiet -r requirements.txt -c requirements.lock

# An application's requirements are installed here.

COPY --from=code / /opt/leafward/
# An agent cannot write bytecode, and slim images ship none for the standard library. Without this
# each container would compile both at each start. With no cert.pem, OpenSSL reads an authority from
# its folder when it needs it: parsing them all was a third of an agent's start-up.
RUN chmod -R a+rX /opt/leafward \
    && if ls /usr/lib/ssl/certs/*.0 >/dev/null 2>&1; then rm -f /usr/lib/ssl/cert.pem; fi \
    && python -m compileall -q /opt/leafward \
    && python -m deploy.operate.containers.bytecode

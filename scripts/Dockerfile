# An image for `ray-alga submit kuberay`. Build it at the top of the checkout:
#   docker build -f scripts/Dockerfile --build-arg PACKAGES=ngspice -t ray-alga .
FROM python:3.12-slim

# Debian packages that the simulator needs. KubeRay's health probes call wget.
ARG PACKAGES=""
RUN apt-get update \
    && apt-get install --yes --no-install-recommends wget $PACKAGES \
    && rm -rf /var/lib/apt/lists/*

COPY pyproject.toml README.md /src/
COPY ray_alga /src/ray_alga
RUN pip install --no-cache-dir /src && rm -rf /src

# The file in the home folder keeps Ray's head from asking cloud metadata hosts where it runs.
RUN useradd --create-home --uid 1000 ray && echo '{}' >/home/ray/ray_bootstrap_config.yaml
ENV RAY_USAGE_STATS_ENABLED=0 RAY_USAGE_STATS_REPORT_URL=off:
USER 1000
WORKDIR /home/ray
CMD ["ray-alga", "--help"]

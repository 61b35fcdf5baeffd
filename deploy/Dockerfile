# From the repository's root: docker build -f deploy/Dockerfile .
ARG PYTHON_IMAGE=python:3.11.14-slim-bookworm

FROM ${PYTHON_IMAGE} AS build
# For any dependency that has no wheel for this platform.
RUN apt-get update && apt-get install --yes --no-install-recommends build-essential
WORKDIR /source
COPY . .
RUN python -m venv /opt/tailwatch \
    && /opt/tailwatch/bin/python -m pip install --no-cache-dir -c constraints.txt .

FROM ${PYTHON_IMAGE}
# A new volume takes its owner from the directory that it is mounted on.
RUN useradd --uid 10001 --create-home tailwatch \
    && install --directory --owner tailwatch /data /cache
COPY --from=build /opt/tailwatch /opt/tailwatch
# The installed packages belong to root, so the compiled kernels are kept elsewhere.
ENV PATH=/opt/tailwatch/bin:$PATH NUMBA_CACHE_DIR=/cache PYTHONUNBUFFERED=1
USER 10001
WORKDIR /data
EXPOSE 8750
ENTRYPOINT ["tailwatch"]
CMD ["--help"]

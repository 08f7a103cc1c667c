# Three images, each chosen with --target. docs/installing.md says how to use them.
#
#   postgres   the official image, with flash_am; the default
#   pgvector   pgvector's image, with flash_am
#   extension  the extension's files alone, laid out as an image volume of CloudNativePG
ARG PG_MAJOR=18
ARG DEBIAN=trixie
ARG POSTGRES_IMAGE=postgres:${PG_MAJOR}-${DEBIAN}
ARG PGVECTOR_IMAGE=pgvector/pgvector:pg${PG_MAJOR}-${DEBIAN}

FROM ${POSTGRES_IMAGE} AS build
ARG PG_MAJOR
RUN apt-get update && \
    apt-get install -y --no-install-recommends gcc make libc6-dev "postgresql-server-dev-${PG_MAJOR}" \
        libopenblas0 liblapacke
COPY . /flash_am
WORKDIR /flash_am
RUN make -j"$(nproc)" PG_CONFIG="/usr/lib/postgresql/${PG_MAJOR}/bin/pg_config" deb && \
    scripts/make-volume build/deb /volume

FROM scratch AS extension
COPY --from=build /volume/ /

# The package depends on OpenBLAS and LAPACKE, so apt brings them.
FROM ${PGVECTOR_IMAGE} AS pgvector
RUN --mount=type=bind,from=build,source=/flash_am/build,target=/build \
    apt-get update && apt-get install -y --no-install-recommends /build/*.deb && rm -rf /var/lib/apt/lists/*

FROM ${POSTGRES_IMAGE} AS postgres
RUN --mount=type=bind,from=build,source=/flash_am/build,target=/build \
    apt-get update && apt-get install -y --no-install-recommends /build/*.deb && rm -rf /var/lib/apt/lists/*

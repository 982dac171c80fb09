# From the project's root: docker build --file docker/Dockerfile --tag seispipe .
FROM python:3.11-slim AS build

WORKDIR /src
COPY pyproject.toml README.md LICENSE ./
COPY seispipe seispipe
RUN python -m venv /opt/seispipe \
    && /opt/seispipe/bin/pip install --no-cache-dir ".[s3,seg2,dashboard]"


FROM python:3.11-slim

# A new volume takes its owner from the folder that it is mounted on.
RUN useradd --create-home --uid 1000 seispipe \
    && install --directory --owner seispipe --group seispipe /data
COPY --from=build /opt/seispipe /opt/seispipe

# One BLAS thread, as each worker has one core. The thresholds let NumPy's temporaries reuse their memory.
ENV PATH="/opt/seispipe/bin:${PATH}" \
    PYTHONUNBUFFERED=1 \
    OMP_NUM_THREADS=1 \
    OPENBLAS_NUM_THREADS=1 \
    MALLOC_TRIM_THRESHOLD_=50331648 \
    MALLOC_MMAP_THRESHOLD_=25165824

USER 1000:1000
WORKDIR /data
CMD ["seispipe", "--help"]

# A Dask cluster for seispipe on one machine. From this folder:
#
#   docker compose build
#   docker compose up --detach --wait --scale worker=4
#   docker compose run --rm job                       # reconstructs a synthetic survey
#   docker compose run --rm job seispipe reconstruct line.sgy out.sgy --scheduler tcp://scheduler:8786
#   docker compose down
#
# SEISPIPE_DATA_DIR=/path/to/surveys mounts that folder as /data in place of the volume. Set SEISPIPE_USER to its
# owner's UID:GID. SEISPIPE_WORKER_MEMORY is each worker's limit.
name: seispipe

x-service: &service
  image: seispipe:local
  pull_policy: never
  user: ${SEISPIPE_USER:-1000:1000}
  init: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  volumes:
    - ${SEISPIPE_DATA_DIR:-data}:/data

services:
  scheduler:
    <<: *service
    # Only this service builds the image that all three use.
    build:
      context: ..
      dockerfile: docker/Dockerfile
    command: [dask, scheduler, --host, 0.0.0.0, --port, "8786", --dashboard-address, "0.0.0.0:8787"]
    # Whoever reaches port 8786 can run code on the workers, so it stays inside the compose network.
    ports:
      - "127.0.0.1:8787:8787"
    mem_limit: 2g
    restart: unless-stopped
    healthcheck: &health
      test: [CMD, python, -c, "from urllib.request import urlopen; urlopen('http://127.0.0.1:8787/health')"]
      interval: 10s
      timeout: 10s
      retries: 3
      start_period: 30s

  worker:
    <<: *service
    # Dask reads the memory limit from the container's.
    command: [dask, worker, "tcp://scheduler:8786", --nthreads, "1", --memory-limit, "1.0", --no-dashboard,
              --dashboard-address, "127.0.0.1:8790"]
    scale: 2
    mem_limit: ${SEISPIPE_WORKER_MEMORY:-4g}
    restart: unless-stopped
    depends_on:
      scheduler:
        condition: service_healthy
    healthcheck:
      <<: *health
      test: [CMD, python, -c, "from urllib.request import urlopen; urlopen('http://127.0.0.1:8790/health')"]

  job:
    <<: *service
    profiles: [job]
    command:
      - sh
      - -ec
      - |
        seispipe synth example/survey.zarr --sources 8,8 --overwrite
        seispipe reconstruct example/survey.zarr example/result.zarr --overwrite --scheduler tcp://scheduler:8786
    mem_limit: 4g
    # Not on `worker`: compose may then bring the workers back to the number in this file.
    depends_on:
      scheduler:
        condition: service_healthy

volumes:
  data:

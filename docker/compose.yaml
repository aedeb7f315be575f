# PostgreSQL, two replicas and nginx. Set MMACCESS_API_KEY and POSTGRES_PASSWORD, then:
#   docker compose -f docker/compose.yaml up --build --wait
name: mmaccess

x-confined: &confined
  restart: unless-stopped
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-replica: &replica
  <<: *confined
  build:
    context: ..
    dockerfile: docker/Dockerfile
  environment:
    MMACCESS_API_KEY: ${MMACCESS_API_KEY:?set it to the key that clients will send}
    MMACCESS_STORE: postgresql://mmaccess@postgres/mmaccess
    # Outside the URL, the password needs no escaping.
    PGPASSWORD: ${POSTGRES_PASSWORD:?set it to a password for the database}
    # Keeps kernels that were compiled again for this CPU.
    NUMBA_CACHE_DIR: /data/kernels
  depends_on:
    postgres:
      condition: service_healthy
  stop_grace_period: 130s
  mem_limit: 4g

x-when-ready: &when-ready
  condition: service_healthy
  # nginx looks the replicas up once, and a replica that is made again may have a new address.
  restart: true

services:
  postgres:
    image: postgres:17
    restart: unless-stopped
    environment:
      POSTGRES_USER: mmaccess
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set it to a password for the database}
    volumes:
      - postgres:/var/lib/postgresql/data
    healthcheck:
      # Over TCP, which stays closed while the image sets up a new database.
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, mmaccess]
      interval: 5s
      retries: 24

  replica-1: *replica
  replica-2: *replica

  nginx:
    <<: *confined
    image: nginx:1.28
    user: nginx
    volumes:
      - ./nginx.conf:/etc/nginx/nginx.conf:ro
    ports:
      - ${PUBLISH:-127.0.0.1:8000}:8080
    depends_on:
      replica-1: *when-ready
      replica-2: *when-ready
    stop_grace_period: 130s

volumes:
  postgres:

# docker compose up -d            one gateway on SQLite
# docker compose up -d haproxy    the cluster profile: three nodes, PostgreSQL and HAProxy
# docker compose up -d grafana    the monitoring profile: Prometheus and Grafana
#
# The profiles need deploy/make-secrets.sh first. docs/operations.md has the steps.

x-confined: &confined
  restart: unless-stopped
  cap_drop: [ALL]
  security_opt: ['no-new-privileges:true']

x-sallyport: &sallyport
  <<: *confined
  build: { context: ., dockerfile: deploy/Dockerfile }
  read_only: true
  tmpfs: [/tmp]
  # Longer than drainTime, which is 30s by default.
  stop_grace_period: 60s
  ulimits:
    nofile: { soft: 262144, hard: 262144 }

# Plain HTTP reaches only these containers' networks and the host's loopback.
x-api: &api
  SALLYPORT_ADMIN_LISTEN: 0.0.0.0:8022
  SALLYPORT_ADMIN_ALLOW_PLAIN_HTTP: 'true'

x-node: &node
  <<: *sallyport
  profiles: [cluster]
  environment:
    <<: *api
    SALLYPORT_CONFIG: /run/secrets/database.yaml
    # The nodes cannot see the disk of the database.
    SALLYPORT_STORAGE_LIMIT: ${STORAGE_LIMIT:-}
    # With PostgreSQL, a node reads only secret.key and admin.token from there.
    SALLYPORT_DATA_DIR: /run/secrets
    SALLYPORT_SSH_PROXY_PROTOCOL_FROM: 172.28.22.2
    SALLYPORT_SSH_PUBLIC_ADDRESS: ${PUBLIC_HOST:-localhost}:${CLUSTER_SSH_PORT:-2223}
  secrets: [database.yaml, secret.key, admin.token]
  networks: [cluster, database]
  depends_on:
    postgres: { condition: service_healthy }

services:
  gateway:
    <<: *sallyport
    hostname: gateway
    environment:
      <<: *api
      SALLYPORT_SSH_PUBLIC_ADDRESS: ${PUBLIC_HOST:-localhost}:${SSH_PORT:-2222}
    ports: ['${SSH_PORT:-2222}:2222', '127.0.0.1:8022:8022']
    volumes: ['gateway:/var/lib/sallyport']

  node1: { <<: *node, hostname: node1 }
  node2: { <<: *node, hostname: node2 }
  node3: { <<: *node, hostname: node3 }

  postgres:
    <<: *confined
    profiles: [cluster]
    image: postgres:17-bookworm
    user: postgres
    environment:
      POSTGRES_USER: sallyport
      POSTGRES_PASSWORD_FILE: /run/secrets/postgres.password
    secrets: [postgres.password]
    networks: [database]
    volumes: ['postgres:/var/lib/postgresql/data']
    healthcheck:
      test: [CMD, pg_isready, --host=127.0.0.1, --username=sallyport]
      interval: 2s
      retries: 30

  haproxy:
    <<: *confined
    profiles: [cluster]
    image: haproxy:3.0
    ports: ['${CLUSTER_SSH_PORT:-2223}:2222', '127.0.0.1:8023:8022']
    volumes: ['./deploy/haproxy.cfg:/usr/local/etc/haproxy/haproxy.cfg:ro']
    networks:
      cluster: { ipv4_address: 172.28.22.2 }
    depends_on: [node1, node2, node3]

  prometheus:
    <<: *confined
    profiles: [monitoring]
    image: prom/prometheus:v3.5.0
    ports: ['127.0.0.1:9090:9090']
    secrets: [metrics.token]
    networks: [default, cluster]
    volumes:
      - ./deploy/prometheus/prometheus.yml:/etc/prometheus/prometheus.yml:ro
      - ./deploy/prometheus/alerts.yml:/etc/prometheus/alerts.yml:ro
      - ./deploy/prometheus/targets/${MONITOR:-gateway}.yml:/etc/prometheus/targets.yml:ro
      - prometheus:/prometheus

  grafana:
    <<: *confined
    profiles: [monitoring]
    image: grafana/grafana:12.1.0
    ports: ['127.0.0.1:3000:3000']
    environment:
      GF_SECURITY_ADMIN_PASSWORD__FILE: /run/secrets/grafana.password
      GF_ANALYTICS_REPORTING_ENABLED: 'false'
    secrets: [grafana.password]
    volumes:
      - ./deploy/grafana/datasource.yml:/etc/grafana/provisioning/datasources/sallyport.yml:ro
      - ./deploy/grafana/provider.yml:/etc/grafana/provisioning/dashboards/sallyport.yml:ro
      - ./deploy/grafana/dashboard.json:/etc/grafana/dashboards/sallyport.json:ro
      - grafana:/var/lib/grafana
    depends_on: [prometheus]

networks:
  # Nodes believe PROXY headers from HAProxy's address alone, which lies outside the range that Docker hands out.
  cluster:
    ipam:
      config: [{ subnet: 172.28.22.0/24, ip_range: 172.28.22.128/25, gateway: 172.28.22.1 }]
  database: { internal: true }

volumes:
  gateway: {}
  postgres: {}
  prometheus: {}
  grafana: {}

secrets:
  secret.key: { file: deploy/secrets/secret.key }
  admin.token: { file: deploy/secrets/admin.token }
  database.yaml: { file: deploy/secrets/database.yaml }
  postgres.password: { file: deploy/secrets/postgres.password }
  grafana.password: { file: deploy/secrets/grafana.password }
  metrics.token: { file: deploy/secrets/metrics.token }

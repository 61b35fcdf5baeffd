# The whole stack on a SIMULATED market. See docs/reference/compose.md.
name: tailwatch

x-service: &service
  restart: unless-stopped
  security_opt: ["no-new-privileges:true"]
  logging:
    driver: local

x-tailwatch: &tailwatch
  <<: *service
  build:
    context: ..
    dockerfile: deploy/Dockerfile
  init: true
  cap_drop: [ALL]

x-worker: &worker
  <<: *tailwatch
  command: [run, /data/simulated.toml, --host, 0.0.0.0]
  environment:
    TAILWATCH_BROKER: kafka://kafka:9092
    TAILWATCH_REDIS: redis://:${REDIS_PASSWORD:?run make deploy-secrets}@redis:6379
    TAILWATCH_TOKEN: ${TAILWATCH_TOKEN:?run make deploy-secrets}
    TAILWATCH_READ_TOKEN: ${TAILWATCH_READ_TOKEN:?run make deploy-secrets}
  volumes:
    - market:/data:ro
    - kernels:/cache
  depends_on:
    kafka: {condition: service_healthy}
    redis: {condition: service_healthy}
    feed: {condition: service_healthy}
  stop_grace_period: 30s  # for the last checkpoint
  healthcheck:
    test:
      - CMD
      - python
      - -c
      - from urllib.request import urlopen; urlopen("http://127.0.0.1:8750/healthz", timeout=4)
    interval: 10s
    timeout: 5s
    start_period: 3m  # the first start compiles the kernels

services:
  kafka:
    <<: *service
    image: apache/kafka:4.1.1
    environment:
      KAFKA_NODE_ID: "1"
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: PLAINTEXT://:9092,CONTROLLER://localhost:9093
      KAFKA_ADVERTISED_LISTENERS: PLAINTEXT://kafka:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: "1"
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      KAFKA_HEAP_OPTS: -Xmx512m
    volumes:
      - kafka:/var/lib/kafka/data
    healthcheck:
      test: [CMD, /opt/kafka/bin/kafka-topics.sh, --bootstrap-server, "kafka:9092", --list]
      interval: 20s
      timeout: 15s
      start_period: 1m

  redis:
    <<: *service
    image: redis:7.4.6-alpine
    command:
      - --appendonly
      - "yes"
      - --maxmemory-policy
      - noeviction
      - --requirepass
      - ${REDIS_PASSWORD:?run make deploy-secrets}
    environment:
      REDISCLI_AUTH: ${REDIS_PASSWORD:?run make deploy-secrets}
    volumes:
      - redis:/data
    healthcheck:
      test: [CMD-SHELL, "redis-cli ping | grep -q PONG"]
      interval: 5s
      start_period: 30s

  feed:
    <<: *tailwatch
    command: [simulate, /data]
    environment:
      TAILWATCH_BROKER: kafka://kafka:9092
    volumes:
      - market:/data
    depends_on:
      kafka: {condition: service_healthy}
    healthcheck:
      # The market is saved after every batch that Kafka has taken.
      test:
        - CMD-SHELL
        - test -f /data/simulated.toml && find /data/simulated-market.json -newermt "10 seconds ago" | grep -q .
      interval: 5s
      start_period: 1m

  worker-1:
    <<: *worker
    ports: ["127.0.0.1:8750:8750"]

  worker-2:
    <<: *worker
    ports: ["127.0.0.1:8752:8750"]

  prometheus:
    <<: *service
    image: prom/prometheus:v3.5.0
    secrets: [read_token]
    volumes:
      - ./prometheus:/etc/prometheus:ro
      - prometheus:/prometheus
    ports: ["127.0.0.1:9090:9090"]
    healthcheck:
      test: [CMD, wget, -q, --spider, "http://127.0.0.1:9090/-/ready"]
      interval: 10s
      start_period: 30s

  alertmanager:
    <<: *service
    image: prom/alertmanager:v0.28.1
    volumes:
      - ./alertmanager:/etc/alertmanager:ro
      - alertmanager:/alertmanager
    ports: ["127.0.0.1:9093:9093"]
    healthcheck:
      test: [CMD, wget, -q, --spider, "http://127.0.0.1:9093/-/ready"]
      interval: 10s
      start_period: 30s

  grafana:
    <<: *service
    image: grafana/grafana:12.3.1
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:?run make deploy-secrets}
      GF_SECURITY_SECRET_KEY: ${GRAFANA_SECRET_KEY:?run make deploy-secrets}
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/desk.json
      GF_ANALYTICS_REPORTING_ENABLED: "false"
    volumes:
      - ./grafana/provisioning:/etc/grafana/provisioning:ro
      - ./grafana/dashboards:/etc/grafana/dashboards:ro
      - grafana:/var/lib/grafana
    ports: ["127.0.0.1:3000:3000"]
    depends_on:
      prometheus: {condition: service_healthy}
    healthcheck:
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:3000/api/health"]
      interval: 10s
      start_period: 1m

secrets:
  read_token:
    environment: TAILWATCH_READ_TOKEN

volumes:
  alertmanager:
  grafana:
  kafka:
  kernels:
  market:
  prometheus:
  redis:

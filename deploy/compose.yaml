# Kafka, Flink, the live job, its page and the bridge on one host. docs/guide/11-deploy.md says how to use it.
name: rackloc

x-rackloc: &rackloc
  image: rackloc:0.1.0
  pull_policy: never
  init: true
  restart: unless-stopped
  # The job's folder must have the same path for the command and for every worker.
  volumes:
    - data:/data

x-flink: &flink
  FLINK_PROPERTIES: |
    jobmanager.rpc.address: jobmanager
    taskmanager.numberOfTaskSlots: 1
    taskmanager.memory.process.size: 2g
    taskmanager.memory.managed.fraction: 0.1

services:
  kafka:
    image: apache/kafka:4.4.0
    restart: unless-stopped
    ports:
      - 127.0.0.1:9092:9092
    volumes:
      - kafka:/var/lib/kafka/data
    environment:
      KAFKA_NODE_ID: "1"
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: HOST://:9092,INSIDE://:19092,CONTROLLER://:9093
      KAFKA_ADVERTISED_LISTENERS: HOST://127.0.0.1:9092,INSIDE://kafka:19092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: HOST:PLAINTEXT,INSIDE:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: INSIDE
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@kafka:9093
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: "1"
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"
      KAFKA_LOG_DIRS: /var/lib/kafka/data
    # Healthy once the input topic exists. The job makes its output topics itself.
    healthcheck:
      test: >-
        /opt/kafka/bin/kafka-topics.sh --bootstrap-server kafka:19092
        --create --if-not-exists --topic rackloc.input --partitions 4
      interval: 1m
      timeout: 30s
      start_period: 2m
      start_interval: 5s

  jobmanager:
    <<: *rackloc
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    pull_policy: build
    command: [jobmanager]
    environment: *flink
    ports:
      - 127.0.0.1:8081:8081
    healthcheck:
      test: [CMD, bash, -c, ": </dev/tcp/jobmanager/8081"]
      interval: 10s
      start_period: 1m

  taskmanager:
    <<: *rackloc
    command: [taskmanager]
    deploy: {replicas: 2}
    environment: *flink
    depends_on:
      jobmanager: {condition: service_healthy}

  stream:
    <<: *rackloc
    command:
      - rackloc
      - stream
      - --bootstrap-servers=kafka:19092
      - --out=/data/job
      - --runner=FlinkRunner
      - --flink_master=jobmanager:8081
      - --parallelism=2
    # On SIGTERM the command cancels its Flink job, and waits for that.
    stop_grace_period: 90s
    depends_on:
      kafka: {condition: service_healthy}
      jobmanager: {condition: service_healthy}
      taskmanager: {condition: service_started}

  # Within its container it must listen on every address, and so it demands a token.
  serve:
    <<: *rackloc
    profiles: [page]
    command: [rackloc, serve, /data/job, --host=0.0.0.0, --port=8000, --token-file=/run/secrets/serve]
    secrets: [serve]
    ports:
      - 127.0.0.1:8000:8000
    volumes:
      - data:/data:ro
    depends_on:
      stream: {condition: service_started}

  simulator:
    <<: *rackloc
    profiles: [simulate]
    command: [rackloc, publish, "--bootstrap-servers=kafka:19092", --simulate, --speed=1]
    depends_on:
      kafka: {condition: service_healthy}
      jobmanager: {condition: service_started}  # it builds the image

  # For real readers. These two alone can be reached from other machines, and both demand the secret.
  bridge:
    <<: *rackloc
    profiles: [readers]
    command:
      - rackloc
      - bridge
      - --bootstrap-servers=kafka:19092
      - --http=0.0.0.0:8080
      - --http-token-file=/run/secrets/readers
      - --mqtt=mosquitto:1883
      - --mqtt-topic=rackloc/{reader}/#
      - --mqtt-user=rackloc
      - --mqtt-password-file=/run/secrets/readers
    secrets: [readers]
    ports:
      - 8080:8080
    depends_on:
      kafka: {condition: service_healthy}
      jobmanager: {condition: service_started}  # it builds the image
      mosquitto: {condition: service_started}

  mosquitto:
    image: eclipse-mosquitto:2.0
    profiles: [readers]
    restart: unless-stopped
    command: [sh, /rackloc/start.sh, /run/secrets/readers, /mosquitto/data]
    secrets: [readers]
    ports:
      - 1883:1883
    volumes:
      - ./mosquitto:/rackloc:ro
      - mosquitto:/mosquitto/data

secrets:
  readers:
    environment: RACKLOC_READERS_SECRET
  serve:
    environment: RACKLOC_SERVE_TOKEN

volumes:
  data:
  kafka:
  mosquitto:

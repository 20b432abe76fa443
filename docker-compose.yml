# Three metaservers, four racks of three datanodes and an S3 gateway, on one machine.
#
#   docker compose up -d
#   docker compose exec -T m1 d3ctl put - docs/README.md < README.md
#
# The status page is at http://127.0.0.1:7380, and S3 at http://127.0.0.1:7500.
# `down` keeps the data, and `down -v` deletes it. docs/deploy.md has more.

x-program: &program
  image: ${D3_IMAGE:-d3store:local}
  # The service "secret" builds the image; no registry has it.
  pull_policy: never
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-cluster: &cluster
  D3_META: m1,m2,m3
  D3_SECRET_FILE: /secret/cluster.secret

x-member: &member
  <<: *program
  # Docker still resolves the services. This stops it from asking the outside
  # world about a stopped one's name.
  dns: 127.0.0.1
  # Only the secret is waited for. A metaserver is not healthy until a majority
  # runs, so waiting for one another's health would never end.
  depends_on:
    secret: {condition: service_completed_successfully}

x-probe: &probe
  interval: 10s
  timeout: 5s
  start_period: 30s

x-metaserver: &metaserver
  <<: *member
  restart: unless-stopped
  stop_grace_period: 30s
  environment:
    <<: *cluster
    D3_PEERS: m1=m1:7300,m2=m2:7300,m3=m3:7300
    D3_DIR: /data
    D3_LISTEN: ":7300"
    D3_HTTP: ":7380"
  healthcheck:
    <<: *probe
    test: [CMD, d3ctl, probe, "http://127.0.0.1:7380/readyz"]

x-datanode: &datanode
  <<: *member
  restart: unless-stopped
  stop_grace_period: 30s
  environment:
    <<: *cluster
    D3_DIR: /data
    D3_LISTEN: ":7400"
    D3_HTTP: ":7480"
  healthcheck:
    <<: *probe
    test: [CMD, d3ctl, probe, "http://127.0.0.1:7480/readyz"]

services:
  secret:
    <<: *program
    build: .
    command: d3ctl secret --out /secret/cluster.secret
    network_mode: none
    volumes: ["secret:/secret"]

  layout:
    <<: *member
    command: d3ctl layout apply --code rs-6-3 --wait-for-nodes 12 --if-missing
    restart: on-failure:5
    environment: *cluster
    volumes: ["secret:/secret:ro"]

  m1:
    <<: *metaserver
    command: metaserver --id m1 --advertise m1
    volumes: ["secret:/secret:ro", "m1:/data"]
    ports: ["127.0.0.1:${D3_PAGE_PORT:-7380}:7380"]

  m2:
    <<: *metaserver
    command: metaserver --id m2 --advertise m2
    volumes: ["secret:/secret:ro", "m2:/data"]

  m3:
    <<: *metaserver
    command: metaserver --id m3 --advertise m3
    volumes: ["secret:/secret:ro", "m3:/data"]

  s3:
    <<: *member
    command: s3gateway --listen :7500 --http :7580
    restart: unless-stopped
    environment: *cluster
    volumes: ["secret:/secret:ro"]
    ports: ["127.0.0.1:${D3_S3_PORT:-7500}:7500"]
    healthcheck:
      <<: *probe
      test: [CMD, d3ctl, probe, "http://127.0.0.1:7580/readyz"]

  r0n0:
    <<: *datanode
    command: datanode --id r0n0 --rack r0 --advertise r0n0
    volumes: ["secret:/secret:ro", "r0n0:/data"]
  r0n1:
    <<: *datanode
    command: datanode --id r0n1 --rack r0 --advertise r0n1
    volumes: ["secret:/secret:ro", "r0n1:/data"]
  r0n2:
    <<: *datanode
    command: datanode --id r0n2 --rack r0 --advertise r0n2
    volumes: ["secret:/secret:ro", "r0n2:/data"]

  r1n0:
    <<: *datanode
    command: datanode --id r1n0 --rack r1 --advertise r1n0
    volumes: ["secret:/secret:ro", "r1n0:/data"]
  r1n1:
    <<: *datanode
    command: datanode --id r1n1 --rack r1 --advertise r1n1
    volumes: ["secret:/secret:ro", "r1n1:/data"]
  r1n2:
    <<: *datanode
    command: datanode --id r1n2 --rack r1 --advertise r1n2
    volumes: ["secret:/secret:ro", "r1n2:/data"]

  r2n0:
    <<: *datanode
    command: datanode --id r2n0 --rack r2 --advertise r2n0
    volumes: ["secret:/secret:ro", "r2n0:/data"]
  r2n1:
    <<: *datanode
    command: datanode --id r2n1 --rack r2 --advertise r2n1
    volumes: ["secret:/secret:ro", "r2n1:/data"]
  r2n2:
    <<: *datanode
    command: datanode --id r2n2 --rack r2 --advertise r2n2
    volumes: ["secret:/secret:ro", "r2n2:/data"]

  r3n0:
    <<: *datanode
    command: datanode --id r3n0 --rack r3 --advertise r3n0
    volumes: ["secret:/secret:ro", "r3n0:/data"]
  r3n1:
    <<: *datanode
    command: datanode --id r3n1 --rack r3 --advertise r3n1
    volumes: ["secret:/secret:ro", "r3n1:/data"]
  r3n2:
    <<: *datanode
    command: datanode --id r3n2 --rack r3 --advertise r3n2
    volumes: ["secret:/secret:ro", "r3n2:/data"]

volumes:
  secret:
  m1:
  m2:
  m3:
  r0n0:
  r0n1:
  r0n2:
  r1n0:
  r1n1:
  r1n2:
  r2n0:
  r2n1:
  r2n2:
  r3n0:
  r3n1:
  r3n2:

# A NameNode and three racks of two DataNodes; docs/deploy.md has the details.
#
#   docker compose up -d                                          builds the image and starts them
#   docker compose --env-file deploy/three-namenodes.env up -d    the same, with three NameNodes
#   docker compose run --rm client ls /                           a client inside the network
#
# A client on the host needs no settings. The cluster has no secret, so its ports are published on
# loopback only; RDFS_LOOPBACK=2 moves them to 127.0.0.2.

x-client: &client
  RDFS_NAMENODE: ${RDFS_NAMENODES:-nn1:8020}

x-daemon: &daemon
  image: ${RDFS_IMAGE:-rdfs:local}
  pull_policy: never
  restart: unless-stopped
  read_only: true
  cap_drop: [ALL]
  environment:
    <<: *client
    RDFS_SECURITY__INSECURE: "true"
    RDFS_NAMENODE__PEERS: ${RDFS_NAMENODES:-}
    RDFS_NAMENODE__DIR: /data/namenode
    RDFS_NAMENODE__LISTEN: 0.0.0.0:8020
    RDFS_NAMENODE__HTTP_LISTEN: 0.0.0.0:9870
    RDFS_DATANODE__DIRS: /data/datanode
    RDFS_DATANODE__LISTEN: 0.0.0.0:9866
    RDFS_DATANODE__HTTP_LISTEN: 0.0.0.0:9864
    # Far quicker than the defaults, so that a kill is quick to watch.
    RDFS_HEARTBEAT__INTERVAL: 1s
    RDFS_HEARTBEAT__STALE_AFTER: 3s
    RDFS_HEARTBEAT__DEAD_AFTER: 10s
    RDFS_NAMENODE__MASS_LOSS_WAIT: 1m

x-health: &health
  interval: 3s
  timeout: 5s
  start_period: 30s

services:
  nn1:
    <<: *daemon
    build: {context: ., dockerfile: deploy/Dockerfile}
    command: namenode --set namenode.name=nn1 --set namenode.advertise=nn1:8020
    ports: ["127.0.0.${RDFS_LOOPBACK:-1}:8020:8020", "127.0.0.${RDFS_LOOPBACK:-1}:9870:9870"]
    volumes: ["nn1:/data"]
    healthcheck: {<<: *health, test: [CMD, rdfs, admin, health, nn1]}

  nn2:
    <<: *daemon
    profiles: [three-namenodes]
    depends_on: [nn1]
    command: namenode --set namenode.name=nn2 --set namenode.advertise=nn2:8020
    ports: ["127.0.0.${RDFS_LOOPBACK:-1}:8021:8020", "127.0.0.${RDFS_LOOPBACK:-1}:9871:9870"]
    volumes: ["nn2:/data"]
    healthcheck: {<<: *health, test: [CMD, rdfs, admin, health, nn2]}

  nn3:
    <<: *daemon
    profiles: [three-namenodes]
    depends_on: [nn1]
    command: namenode --set namenode.name=nn3 --set namenode.advertise=nn3:8020
    ports: ["127.0.0.${RDFS_LOOPBACK:-1}:8022:8020", "127.0.0.${RDFS_LOOPBACK:-1}:9872:9870"]
    volumes: ["nn3:/data"]
    healthcheck: {<<: *health, test: [CMD, rdfs, admin, health, nn3]}

  dn1:
    <<: *daemon
    depends_on: [nn1]
    command: >-
      datanode --set datanode.name=dn1 --set datanode.rack=/rack1 --set datanode.advertise=dn1:9866
      --set datanode.advertise_outside=127.0.0.${RDFS_LOOPBACK:-1}:9851
    ports: ["127.0.0.${RDFS_LOOPBACK:-1}:9851:9866"]
    volumes: ["dn1:/data"]
    healthcheck: {<<: *health, test: [CMD, rdfs, admin, health, dn1]}

  dn2:
    <<: *daemon
    depends_on: [nn1]
    command: >-
      datanode --set datanode.name=dn2 --set datanode.rack=/rack1 --set datanode.advertise=dn2:9866
      --set datanode.advertise_outside=127.0.0.${RDFS_LOOPBACK:-1}:9852
    ports: ["127.0.0.${RDFS_LOOPBACK:-1}:9852:9866"]
    volumes: ["dn2:/data"]
    healthcheck: {<<: *health, test: [CMD, rdfs, admin, health, dn2]}

  dn3:
    <<: *daemon
    depends_on: [nn1]
    command: >-
      datanode --set datanode.name=dn3 --set datanode.rack=/rack2 --set datanode.advertise=dn3:9866
      --set datanode.advertise_outside=127.0.0.${RDFS_LOOPBACK:-1}:9853
    ports: ["127.0.0.${RDFS_LOOPBACK:-1}:9853:9866"]
    volumes: ["dn3:/data"]
    healthcheck: {<<: *health, test: [CMD, rdfs, admin, health, dn3]}

  dn4:
    <<: *daemon
    depends_on: [nn1]
    command: >-
      datanode --set datanode.name=dn4 --set datanode.rack=/rack2 --set datanode.advertise=dn4:9866
      --set datanode.advertise_outside=127.0.0.${RDFS_LOOPBACK:-1}:9854
    ports: ["127.0.0.${RDFS_LOOPBACK:-1}:9854:9866"]
    volumes: ["dn4:/data"]
    healthcheck: {<<: *health, test: [CMD, rdfs, admin, health, dn4]}

  dn5:
    <<: *daemon
    depends_on: [nn1]
    command: >-
      datanode --set datanode.name=dn5 --set datanode.rack=/rack3 --set datanode.advertise=dn5:9866
      --set datanode.advertise_outside=127.0.0.${RDFS_LOOPBACK:-1}:9855
    ports: ["127.0.0.${RDFS_LOOPBACK:-1}:9855:9866"]
    volumes: ["dn5:/data"]
    healthcheck: {<<: *health, test: [CMD, rdfs, admin, health, dn5]}

  dn6:
    <<: *daemon
    depends_on: [nn1]
    command: >-
      datanode --set datanode.name=dn6 --set datanode.rack=/rack3 --set datanode.advertise=dn6:9866
      --set datanode.advertise_outside=127.0.0.${RDFS_LOOPBACK:-1}:9856
    ports: ["127.0.0.${RDFS_LOOPBACK:-1}:9856:9866"]
    volumes: ["dn6:/data"]
    healthcheck: {<<: *health, test: [CMD, rdfs, admin, health, dn6]}

  client:
    image: ${RDFS_IMAGE:-rdfs:local}
    pull_policy: never
    profiles: [client]
    environment: *client

volumes:
  nn1:
  nn2:
  nn3:
  dn1:
  dn2:
  dn3:
  dn4:
  dn5:
  dn6:

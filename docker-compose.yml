# go-control-plane, the proxy and two backends. Clusters list IP addresses, so each container has a fixed one.
services:
  control-plane:
    build: { context: ., target: control-plane }
    command:
      - -ads
      - -xds
      - 172.29.83.10:18000
      - -control
      - 172.29.83.10:18001
      - -resources
      - examples/compose/resources.yaml
    expose: ["18000", "18001"]
    ports: ["127.0.0.1:18001:18001"]
    networks:
      mesh: { ipv4_address: 172.29.83.10 }

  proxy:
    build: { context: ., target: proxy }
    command: [-c, examples/compose/bootstrap.yaml]
    init: true
    depends_on: [control-plane, blue, green]
    expose: ["10000", "9901"]
    ports: ["127.0.0.1:10000:10000", "127.0.0.1:9901:9901"]
    networks:
      mesh: { ipv4_address: 172.29.83.20 }

  blue:
    build: { context: ., target: backend }
    command: [examples/compose/backend.js, blue, "172.29.83.31:8080"]
    init: true
    expose: ["8080"]
    networks:
      mesh: { ipv4_address: 172.29.83.31 }

  green:
    build: { context: ., target: backend }
    command: [examples/compose/backend.js, green, "172.29.83.32:8080"]
    init: true
    expose: ["8080"]
    networks:
      mesh: { ipv4_address: 172.29.83.32 }

networks:
  mesh:
    ipam:
      config:
        - subnet: 172.29.83.0/24

# The service on an emulated testbed, at http://127.0.0.1:8470:
#   TIGHTWAVE_TOKEN=... docker compose -f deploy/compose.yaml up --build
# Emulated devices forget everything when they stop, so this keeps no state either.

name: tightwave

x-tightwave: &tightwave
  build: {context: .., dockerfile: deploy/Dockerfile}
  init: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  volumes: ["inventory:/run/tightwave"]

services:
  emulator:
    <<: *tightwave
    # The devices get new ports at each start, so an inventory of an earlier run must not pass for this one's.
    entrypoint: [sh, -c, 'rm -f /run/tightwave/lab.json && exec tightwave "$$@"', sh]
    command: [emulate, testbed5, --truth, testbed5-truth, --inventory, /run/tightwave/lab.json]
    healthcheck: {test: [CMD, test, -f, /run/tightwave/lab.json], interval: 1s, retries: 60}
    # The devices listen on loopback only. So the controller joins this network, and its port is published here.
    ports: ["127.0.0.1:8470:8470"]

  controller:
    <<: *tightwave
    network_mode: service:emulator
    depends_on:
      emulator: {condition: service_healthy, restart: true}
    command: [serve, --inventory, /run/tightwave/lab.json, --host, 0.0.0.0, --state, /tmp/state]
    environment:
      TIGHTWAVE_TOKEN: ${TIGHTWAVE_TOKEN:?set it to a long random text}
    tmpfs: [/tmp]
    stop_grace_period: 1m

volumes:
  inventory:

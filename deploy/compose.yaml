# docs/operations.md says what /etc/reachd must hold.
name: reachd
services:
  reachd:
    image: reachd:0.1.0
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    command: [serve, --config, /etc/reachd/reachd.toml]
    ports:
      # A published port bypasses the host's firewall. Remove the address to take calls from other hosts.
      - 127.0.0.1:7447:7447
    volumes:
      # The folder, since a mounted file stays as it was when a new policy or token file is renamed over it.
      - /etc/reachd:/etc/reachd:ro
      - data:/var/lib/reachd
    tmpfs: [/tmp]
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    restart: unless-stopped
    stop_grace_period: 1m
volumes:
  data:

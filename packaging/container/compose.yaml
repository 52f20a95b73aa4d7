# docs/setup/container.md has the steps.
services:
  esa-radius:
    image: localhost/esa-radius
    pull_policy: never
    # RADIUS knows a device by its source address, which a published port may replace.
    network_mode: host
    read_only: true
    cap_drop: [ALL]
    security_opt: [no-new-privileges]
    restart: always
    # Above the longest shutdown_timeout.
    stop_grace_period: 160s
    volumes:
      - ./config:/etc/esa-radius:z
      - state:/var/lib/esa-radius

volumes:
  state:

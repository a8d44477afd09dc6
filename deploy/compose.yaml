# In front of your node:   FEVM_GATEWAY_UPSTREAM=http://NODE:1234/rpc/v1 docker compose -f deploy/compose.yaml up -d
# With a Lotus of its own: docker compose -f deploy/compose.yaml --profile lotus up -d
# With an explorer on port 5100: add --profile otterscan
name: fevm-gateway

services:
  gateway:
    image: fevm-gateway
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    # Any setting may go in deploy/.env.
    env_file:
      - { path: .env, required: false }
    environment:
      FEVM_GATEWAY_UPSTREAM: ${FEVM_GATEWAY_UPSTREAM:-http://lotus:1234/rpc/v1}
      FEVM_GATEWAY_TOKEN: ${FEVM_GATEWAY_TOKEN:-}
      FEVM_GATEWAY_REDIS: ${FEVM_GATEWAY_REDIS:-redis://redis:6379}
      # These are passed on from the shell too.
      FEVM_GATEWAY_API_KEYS:
      FEVM_GATEWAY_ALLOW_METHODS:
      FEVM_GATEWAY_CORS_ORIGINS:
      FEVM_GATEWAY_RATE_LIMIT:
      FEVM_GATEWAY_TRUSTED_PROXIES:
    ports:
      - 127.0.0.1:8545:8545
    depends_on:
      redis:
        condition: service_healthy
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    mem_limit: 1g
    # Longer than the 25 s that requests get to finish.
    stop_grace_period: 30s
    restart: unless-stopped

  redis:
    image: redis:7.4-alpine
    # This policy evicts the cache and spares the history that `fevm-gateway index` has filled.
    command: [redis-server, --maxmemory, 1gb, --maxmemory-policy, volatile-lru, --appendonly, "yes"]
    volumes:
      - redis:/data
    healthcheck:
      test: [CMD, redis-cli, ping]
      interval: 5s
    restart: unless-stopped

  # A static page: the browser itself calls the gateway, at the address below.
  otterscan:
    profiles: [otterscan]
    image: otterscan/otterscan:v2.10.0
    environment:
      OTTERSCAN_CONFIG: >-
        {"erigonURL": "${OTTERSCAN_GATEWAY:-http://127.0.0.1:8545/ethereum}", "assetsURLPrefix": "",
        "chainInfo": {"name": "Filecoin", "faucets": [],
        "nativeCurrency": {"name": "Filecoin", "symbol": "FIL", "decimals": 18}}}
    ports:
      - 127.0.0.1:5100:80
    restart: unless-stopped

  # On its first start the image imports a mainnet snapshot. The Ethereum API stays off.
  lotus:
    profiles: [lotus]
    image: filecoin/lotus:stable
    command: [daemon]
    environment:
      LOTUS_API_LISTENADDRESS: /ip4/0.0.0.0/tcp/1234/http
      # Makes Lotus store events, without which there are no logs.
      LOTUS_CHAININDEXER_ENABLEINDEXER: "true"
      # Lets a wide eth_getLogs skip the tipsets that hold no match. It needs the indexer.
      LOTUS_EVENTS_ENABLEACTOREVENTSAPI: "true"
    volumes:
      - lotus:/var/lib/lotus
      - parameters:/var/tmp/filecoin-proof-parameters
    stop_grace_period: 2m
    restart: unless-stopped

volumes:
  redis:
  lotus:
  parameters:

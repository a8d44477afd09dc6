# Build from the repository's root: docker build -f deploy/Dockerfile -t fevm-gateway .
FROM node:22-alpine AS build
WORKDIR /app
COPY package.json package-lock.json .npmrc ./
RUN npm ci --ignore-scripts
COPY . .
# TypeScript is an optional peer of viem, and would otherwise stay.
RUN npm run build && npm prune --omit=dev --omit=optional --ignore-scripts

FROM node:22-alpine
ENV NODE_ENV=production FEVM_GATEWAY_HOST=0.0.0.0
WORKDIR /app
COPY --from=build /app/package.json /app/LICENSE ./
COPY --from=build /app/node_modules node_modules
COPY --from=build /app/recording/native.jsonl.br recording/
COPY --from=build /app/dist dist
# The image's `node` user, by number so that Kubernetes can tell that it is not root.
USER 1000:1000
EXPOSE 8545
HEALTHCHECK --interval=15s --timeout=5s CMD ["node", "-e", "fetch('http://127.0.0.1:' + (process.env.FEVM_GATEWAY_PORT || 8545) + '/healthz').then((response) => process.exit(response.ok ? 0 : 1))"]
ENTRYPOINT ["node", "/app/dist/cli/main.js"]

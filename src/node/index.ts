// The Node.js server: HTTP, WebSockets, Redis and several processes. This file is `fevm-gateway/node`.

export { type RunningServer, startServer } from './server.ts'

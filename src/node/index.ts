// The Node.js server: HTTP, WebSockets, Redis and several processes. This file is `fevm-gateway/node`.
// May use: Node's modules, app.ts and the folders below it. Only main.ts uses cli.

export { type RunningServer, startServer } from './server.ts'

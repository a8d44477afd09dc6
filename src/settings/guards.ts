import { integer, list } from './setting.ts'

const MB = 1024 * 1024

export const guardSettings = {
  maxBodyBytes: integer('The largest request body or WebSocket message', 5 * MB, { hint: 'BYTES' }),
  maxBatch: integer('The most calls in a batch', 1000),
  maxJsonDepth: integer('The deepest nesting of JSON in a call', 32, { min: 8, max: 1000 }),
  maxResponseBytes: integer('The largest answer to a call or a batch', 100 * MB, { hint: 'BYTES' }),
  apiKeys: list('Require one of these keys, as a bearer token or as the last part of the path', 'KEY'),
  allowMethods: list('Serve only these methods; a * at the end matches any rest', 'METHOD', ['*']),
  corsOrigins: list('The origins whose pages may call the gateway', 'ORIGIN', ['*']),
  rateLimit: integer('The method cost that a client may spend in a minute; 0 is no limit', 0, { min: 0, hint: 'COST' }),
  trustedProxies: list('Believe X-Forwarded-For from these addresses or CIDR ranges', 'CIDR'),
}

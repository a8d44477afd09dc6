import { Cluster, Redis } from 'ioredis'
import ipaddr from 'ipaddr.js'
import { messageOf } from '../../support/index.ts'
import type { RedisArgument } from '../index.ts'
import { parseRedisUrl, type RedisTarget } from './url.ts'

export interface RedisConnection {
  /** Commands run in the order of their sending. Strings come back as bytes, and no error holds a password. */
  send(command: string, ...args: RedisArgument[]): Promise<unknown>
  /** Resolves once the connection has ended. */
  close(): Promise<void>
}

/** A connection that is this long in answering is taken for dead, and made anew. */
const SILENCE_MS = 5000

const retryDelay = (attempt: number) => Math.min(50 * attempt, 500)

function createClient({ kind, tls, addresses, login, sentinelLogin, master, db }: RedisTarget): Redis | Cluster {
  const [first] = addresses
  const options = {
    ...login,
    // With these three, connecting adds no round trip, which counts where each request connects anew.
    protocol: 2 as const,
    enableReadyCheck: false,
    disableClientInfo: true,
    connectTimeout: SILENCE_MS,
    socketTimeout: SILENCE_MS,
    disconnectTimeout: 100,
    // A command whose connection broke may have run, so it is never sent again.
    maxRetriesPerRequest: 0,
    autoResendUnfulfilledCommands: false,
    reconnectOnError: ({ message }: Error) => message.includes('READONLY'),
    ...(tls && { tls: kind === 'single' && !ipaddr.isValid(first.host) ? { servername: first.host } : {} }),
  }
  if (kind === 'single') return new Redis({ ...options, ...first, db, retryStrategy: retryDelay })
  if (kind === 'sentinel') {
    return new Redis({
      ...options,
      ...sentinelLogin,
      db,
      name: master,
      sentinels: addresses,
      failoverDetector: true,
      sentinelCommandTimeout: 1000,
      retryStrategy: retryDelay,
      sentinelRetryStrategy: retryDelay,
      ...(tls && { enableTLSForSentinelMode: true, sentinelTLS: {} }),
    })
  }
  return new Cluster(addresses, {
    redisOptions: options,
    enableReadyCheck: false,
    clusterRetryStrategy: retryDelay,
    retryDelayOnFailover: 0,
    retryDelayOnClusterDown: 0,
    slotsRefreshInterval: 2000,
    // Certificates name hosts, so the names must reach the TLS layer unresolved.
    dnsLookup: (host, resolved) => resolved(null, host),
  })
}

/** Starts to connect at once, and reconnects by itself until it is closed. */
export function connectRedis(url: string): RedisConnection {
  const target = parseRedisUrl(url)
  const secrets = [target.login.password, target.sentinelLogin.sentinelPassword].filter(Boolean)
  const client = createClient(target)
  const ended = new Promise<void>((resolve) => client.once('end', resolve))
  let trouble: unknown
  client.on('error', (error: Error & { lastNodeError?: Error }) => {
    trouble = error.lastNodeError ?? error
  })
  client.on('ready', () => {
    trouble = undefined
  })

  // When Redis refuses the database, ioredis goes on in database 0. So each connection's commands wait for a SELECT.
  let selecting: Promise<unknown> | undefined
  client.on('close', () => {
    selecting = undefined
  })
  const select = () =>
    client.call('select', target.db).catch((error: unknown) => {
      selecting = undefined
      throw new Error(`cannot use database ${target.db}: ${messageOf(error)}`)
    })

  /** A new error, since those of ioredis carry their command's arguments, and Redis may quote them too. */
  function explain(error: unknown): Error {
    const text = messageOf(client.status === 'ready' ? error : (trouble ?? 'not connected')).split(', with args')[0]
    return new Error(secrets.reduce((rest, secret) => rest.replaceAll(secret, '***'), text || 'not connected'))
  }

  return {
    async send(command, ...args) {
      // Commands wait for a connection only until it is known to fail, so they never pile up.
      if (trouble && client.status !== 'ready') throw explain(trouble)
      const wire = args.map((arg) =>
        typeof arg === 'object' ? Buffer.from(arg.buffer, arg.byteOffset, arg.length) : arg,
      )
      try {
        if (target.db) {
          selecting ??= select()
          await selecting
        }
        return await client.callBuffer(command, wire)
      } catch (error) {
        throw explain(error)
      }
    },
    close() {
      client.disconnect()
      return ended
    },
  }
}

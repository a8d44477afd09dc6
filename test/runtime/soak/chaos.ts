import { randomBytes } from 'node:crypto'
import { once } from 'node:events'
import { createServer, type Socket } from 'node:net'
import type { TestRedis } from '../../support/redis.ts'
import { type Fault, RUBBISH, saying, stall } from '../../support/upstreams/faults.ts'
import type { FaultyProxy } from '../../support/upstreams/proxy.ts'
import type { Random } from './loads.ts'

const ODDITIES: Fault[] = [
  () => ({ status: 429, headers: { 'retry-after': '1' }, body: '' }),
  saying('internal error', -32603),
  saying('something broke', -32000),
  saying('server busy. rate: Wait(n=2) would exceed context deadline'),
]

export type Affliction = 'none' | 'killed' | 'stalled' | 'rubbish' | 'flaky'

export async function afflict(proxy: FaultyProxy, affliction: Affliction, pick: Random): Promise<void> {
  const kinds = [...Object.values(RUBBISH), ...ODDITIES]
  const faults: Partial<Record<Affliction, Fault>> = {
    stalled: stall,
    rubbish: pick(kinds),
    // Null for one call and the truth for the next would be lying, which no client can see through.
    flaky: (exchange) => pick([undefined, pick(kinds.filter((kind) => kind !== RUBBISH['null results']))])?.(exchange),
  }
  proxy.fault = faults[affliction]
  proxy.sockets = affliction === 'stalled' ? 'mute' : 'open'
  await (affliction === 'killed' ? proxy.kill() : proxy.revive())
}

/** Each starts a trouble, and gives the function that ends it. */
export const REDIS_TROUBLES: Record<string, (redis: TestRedis) => Promise<() => unknown>> = {
  none: async () => () => undefined,
  async killed(redis) {
    await redis.kill()
    return redis.restart
  },
  async stalled(redis) {
    redis.freeze()
    return redis.thaw
  },
  /** Every other value is cut short or overwritten. */
  async corrupted({ client }) {
    for (const [index, key] of (await client.keys('*')).entries()) {
      const value = index % 2 && (await client.getBuffer(key).catch(() => undefined))
      if (value)
        await client.set(key, index % 4 === 1 ? value.subarray(0, value.length >> 1) : randomBytes(64), 'KEEPTTL')
    }
    return () => undefined
  },
  /** Something that is not Redis answers on its port. */
  async rubbish(redis) {
    await redis.kill()
    const sockets = new Set<Socket>()
    const impostor = createServer((socket) => {
      sockets.add(socket.on('error', () => socket.destroy()))
      socket.on('data', () => socket.write(sockets.size % 2 ? 'HTTP/1.1 400 Bad Request\r\n\r\n' : '$5\r\nrubsh\r\n'))
    })
    await once(impostor.listen(redis.port, '127.0.0.1'), 'listening')
    return async () => {
      const closed = new Promise((resolve) => impostor.close(resolve))
      for (const socket of sockets) socket.destroy()
      await closed
      await redis.restart()
    }
  },
}

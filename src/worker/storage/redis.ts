import { connectRedis, type RedisConnection } from '../../store/redis/connection.ts'
import { perInvocation } from '../invocation.ts'

/** A socket cannot pass from one invocation to another, and an open one keeps a Durable Object from hibernating. */
export function connectionsTo(url: string): () => RedisConnection {
  return perInvocation(({ spend, defer, keepAlive }) => {
    const connecting = spend(async () => connectRedis(url))
    const close = () => connecting.then((connection) => connection.close())
    defer(close)
    return {
      send(command, ...args) {
        const reply = connecting.then((connection) => connection.send(command, ...args))
        keepAlive(reply)
        return reply
      },
      close,
    }
  })
}

import { type OpenStorage, storageOpener } from '../store/open.ts'
import { connectRedis } from '../store/redis/connection.ts'

/** One lasting connection. */
export function connectLasting(url: string) {
  const connection = connectRedis(url)
  return { connection: () => connection, close: connection.close }
}

export const openStorage: OpenStorage = storageOpener({ connect: connectLasting })

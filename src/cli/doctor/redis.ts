import { connectRedis, type RedisConnection } from '../../store/redis/connection.ts'
import { parseRedisUrl } from '../../store/redis/url.ts'
import { ignore, messageOf, within } from '../../support/index.ts'
import { type Finding, printable, type Section } from './finding.ts'

const TIMEOUT_MS = 6000
const SUBJECT = 'Shared cache, index, filters and rate limits'

const REMEDIES: [RegExp, string][] = [
  [/NOAUTH|WRONGPASS|password/i, 'Put the right password in the URL: --redis redis://:PASSWORD@HOST:PORT.'],
  [/cannot use database/, 'End --redis with a database that the server has, or with none for database 0.'],
  [/READONLY/, 'Name the primary in --redis, not a replica.'],
  [/NOPERM/, 'Let the user run scripts and use the keys: ACL SETUSER NAME +@read +@write +@scripting ~fevm:*.'],
  [/OOM/, 'Raise maxmemory, or set maxmemory-policy volatile-lru.'],
  [/MOVED/, 'It is a cluster: use --redis redis+cluster://HOST:PORT.'],
]

/** Writes one key that lasts a second, by a script, since the store needs both. Gives the round trip in milliseconds. */
async function tryWriting({ send }: RedisConnection) {
  const key = `fevm:doctor:${crypto.randomUUID()}`
  await send('eval', "return redis.call('set', KEYS[1], '', 'PX', 1000)", 1, key)
  const askedAt = performance.now()
  await send('del', key)
  return Math.ceil(performance.now() - askedAt)
}

async function checkMemory({ send }: RedisConnection): Promise<Finding[]> {
  // Hosted services may bar INFO.
  const info = await send('info', 'memory').then(String, ignore)
  const field = (name: string) => new RegExp(`^${name}:(\\S+)`, 'm').exec(info ?? '')?.[1]
  const [limit, policy] = [field('maxmemory'), field('maxmemory_policy')]
  if (!limit || !policy) return []
  const subject = 'Memory'
  if (limit !== '0' && policy !== 'noeviction') return [{ subject, verdict: 'works', detail: printable(policy) }]
  const detail = limit === '0' ? 'nothing bounds it' : 'writes will fail once it is full'
  const remedy = 'In redis.conf set maxmemory (such as 2gb) and maxmemory-policy volatile-lru.'
  return [{ subject, verdict: 'limited', detail, remedy }]
}

async function probe(connection: RedisConnection, timeoutMs: number): Promise<Omit<Section, 'name'>> {
  const ms = await tryWriting(connection)
  const slow = {
    verdict: 'limited' as const,
    detail: `it is slower than the ${timeoutMs} ms that a read waits`,
    remedy: 'Raise --redis-timeout-ms, or use a Redis that is nearer.',
  }
  const finding: Finding = { subject: SUBJECT, verdict: 'works', ...(ms > timeoutMs && slow) }
  return { about: `${ms} ms away`, findings: [finding, ...(await checkMemory(connection))] }
}

export async function examineRedis(url: string, timeoutMs: number, signal?: AbortSignal): Promise<Section> {
  const { addresses } = parseRedisUrl(url)
  const name = `Redis at ${addresses.map(({ host, port }) => `${host}:${port}`).join(', ')}`
  const connection = connectRedis(url)
  signal?.addEventListener('abort', connection.close)
  try {
    const section = await within(TIMEOUT_MS, probe(connection, timeoutMs))
    if (!section) throw new Error(`no answer within ${TIMEOUT_MS / 1000} s`)
    return { name, ...section }
  } catch (error) {
    const detail = printable(messageOf(error))
    const remedy = REMEDIES.find(([words]) => words.test(detail))?.[1] ?? 'Start Redis, or correct --redis URL.'
    return { name, findings: [{ subject: SUBJECT, verdict: 'fails', detail, remedy }] }
  } finally {
    signal?.removeEventListener('abort', connection.close)
    connection.close()
  }
}

import { expect, test } from 'vitest'
import { parseRedisUrl } from '../../../src/store/redis/url.ts'

const at = (host: string, port: number) => ({ host, port })

test.each([
  ['redis://cache', { kind: 'single', tls: false, addresses: [at('cache', 6379)], db: 0, login: { password: '' } }],
  [
    'rediss://u:p%40ss@[::1]:7000/2',
    { tls: true, addresses: [at('::1', 7000)], db: 2, login: { username: 'u', password: 'p@ss' } },
  ],
  ['cache:6380', { kind: 'single', tls: false, addresses: [at('cache', 6380)] }],
  ['redis', { addresses: [at('redis', 6379)] }],
  [':word@[::1]:7000/2', { addresses: [at('::1', 7000)], db: 2, login: { password: 'word' } }],
  ['valkeys://cache', { tls: true, addresses: [at('cache', 6379)] }],
  ['tcp://cache:6380', { tls: false, addresses: [at('cache', 6380)] }],
  ['redis://word@cache/', { login: { username: '', password: 'word' } }],
  ['redis://:a@b:c/d?e#f@cache', { addresses: [at('cache', 6379)], login: { username: '', password: 'a@b:c/d?e#f' } }],
  [
    'redis+sentinel://:p@a,b:5000/main/1?sentinelPassword=s+t',
    {
      kind: 'sentinel',
      addresses: [at('a', 26_379), at('b', 5000)],
      master: 'main',
      db: 1,
      sentinelLogin: { sentinelPassword: 's+t' },
    },
  ],
  ['rediss+cluster://a:1,b:2', { kind: 'cluster', tls: true, addresses: [at('a', 1), at('b', 2)] }],
])('reads %s', (url, target) => {
  expect(parseRedisUrl(url)).toMatchObject(target)
})

test.each([
  ['http://:hunter2@cache', 'starts with redis://'],
  ['false', 'HOST:PORT'],
  ['6379', 'HOST:PORT'],
  ['cache:6380,password=hunter2', 'HOST:PORT'],
  ['redis://:hunter2@', 'HOST:PORT|starts with redis://'],
  ['redis://:hunter2@cache:70000', 'HOST:PORT'],
  ['redis://:hunter2@a,b', 'several hosts'],
  ['redis://:hunter2@cache/first', "database's number"],
  ['redis://:hunter2%@cache', '%25'],
  ['redis://cache?password=hunter2', 'the only options'],
  ['redis+sentinel://:hunter2@a', "master's name"],
  ['redis+cluster://:hunter2@a/1', 'only database 0'],
])('refuses %s without repeating the password', (url, cause) => {
  expect(() => parseRedisUrl(url)).toThrow(new RegExp(`^--redis .*(${cause})`))
  expect(() => parseRedisUrl(url)).not.toThrow('hunter2')
})

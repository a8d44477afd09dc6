import { mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { expect, onTestFinished, test } from 'vitest'
import { span } from '../../../src/support/index.ts'
import { runCommand } from '../../support/command.ts'

const [OLD, NEW] = ['old-0123456789abcdef', 'new-0123456789abcdef']

test('a key is rotated under load in two processes, and no request fails', async () => {
  const folder = mkdtempSync(join(tmpdir(), 'fevm-keys-'))
  onTestFinished(() => rmSync(folder, { recursive: true }))
  const file = join(folder, 'keys')
  writeFileSync(file, `app ${OLD}\n`)
  const { child, output, ended } = runCommand(['--demo', '--port', '0', '--processes', '2', '--keys-file', file])
  await expect.poll(output, { timeout: 60_000 }).toContain('API keys: on (1 key)')
  const url = /http:\/\/[^/\s]+/.exec(output())[0]

  // Each request has a connection of its own, so that they go to both processes in turn.
  const init = { method: 'POST', body: '{"id":1,"method":"eth_blockNumber"}', headers: { connection: 'close' } }
  const statusOf = async (key) => (await fetch(`${url}/${key}`, init)).status
  const statusesOf = async (key) => [...new Set(await Promise.all(span(1, 8).map(() => statusOf(key))))]
  function reload(text) {
    writeFileSync(file, text)
    child.kill('SIGHUP')
  }

  let inUse = OLD
  const seen = []
  const load = span(1, 4).map(async () => {
    while (inUse) seen.push([inUse, await statusOf(inUse)])
  })

  reload(`app ${OLD}\napp ${NEW}\n`)
  await expect.poll(() => statusesOf(NEW)).toEqual([200])
  inUse = NEW
  reload(`app ${NEW} ratelimit=5\n`)
  await expect.poll(output).toMatch(/line 1: after the key may come.*old keys stay in force/)
  expect(await statusesOf(OLD)).toEqual([200])
  reload(`app ${NEW}\n`)
  await expect.poll(() => statusesOf(OLD)).toEqual([401])
  inUse = ''
  await Promise.all(load)

  expect(new Set(seen.map(([, status]) => status))).toEqual(new Set([200]))
  child.kill('SIGTERM')
  expect(await ended).toEqual({ code: 0, output: expect.not.stringContaining('0123456789') })
})

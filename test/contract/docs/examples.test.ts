import { readFileSync } from 'node:fs'
import * as honoServer from '@hono/node-server'
import * as viem from 'viem'
import { expect, onTestFinished, test } from 'vitest'
import * as client from '../../../src/client.ts'
import * as codec from '../../../src/codec/index.ts'
import { createGateway } from '../../../src/index.ts'
import { startServer } from '../../../src/node/index.ts'
import { runCommand } from '../../support/command.ts'
import { clientOf, useGateway } from '../../support/gateway.ts'
import { scenario } from '../../support/recording.ts'
import { freePort } from '../../support/redis.ts'

const NODE = 'http://127.0.0.1:1234/rpc/v1'
const read = (page) => readFileSync(new URL(`../../../${page}`, import.meta.url), 'utf8')
const blocksOf = (page, language) =>
  [...read(page).matchAll(new RegExp(`^\`\`\`${language}\\n(.*?)^\`\`\``, 'gms'))].map(([, code]) => code)

const expectServing = (url) =>
  expect.poll(() => clientOf(`${url}/ethereum`).call('eth_blockNumber').then(Number)).toBe(scenario.blocks.latest)

const starts = blocksOf('README.md', 'sh').flatMap((code) =>
  [...code.matchAll(/npm start -- (.*?)\s*(#|$)/gm)].map(([, args]) => args),
)

test.each(starts)("the README's `npm start -- %s` serves", async (written) => {
  const { node } = await useGateway()
  const args = written.replace(NODE, node.url).split(' ')
  // A preset must not be reached from a test, so the recording stands in for it, and is refused as another chain.
  const isPreset = args.includes('--network')
  const { output } = runCommand([...args, '--port', '0', ...(isPreset ? ['--upstream', node.url] : [])])
  await expect.poll(output).toContain('/ethereum')
  const [url] = /http:\/\/127\.0\.0\.1:\d+(?=\/ethereum)/.exec(output())
  if (isPreset) await expect(clientOf(url).call('eth_blockNumber')).rejects.toThrow('another chain')
  else await expectServing(url)
})

/** Runs an example with the source for its imports, ends what it starts, and gives the lines that it prints. */
async function runExample(code) {
  const closing =
    (start) =>
    (...args) => {
      const started = start(...args)
      onTestFinished(async () => void (await (await started).close()))
      return started
    }
  const modules = {
    '@hono/node-server': { serve: closing(honoServer.serve) },
    'fevm-gateway': { createGateway: closing(createGateway) },
    'fevm-gateway/node': { startServer: closing(startServer) },
    'fevm-gateway/client': client,
    'fevm-gateway/codec': codec,
    viem,
  }
  const printed = []
  const body = code.replace(/^import (.*) from (.*)$/gm, 'const $1 = modules[$2]')
  await new Function('modules', 'console', `return (async () => {${body}})()`)(modules, {
    log: (line) => printed.push(line),
  })
  return printed
}

test.each(blocksOf('docs/library.md', 'ts').map((code) => [/from '(fevm.*)'/.exec(code)[1], code]))(
  "the library page's example of %s does what it says",
  async (_, code) => {
    const [{ node, url }, port] = await Promise.all([useGateway(), freePort()])
    const local = code
      .replace(NODE, node.url)
      .replace('http://127.0.0.1:8545', url)
      .replace('port: 8545', `port: ${port}`)
    const promised = [...code.matchAll(/^console\.log.* \/\/ (.*)$/gm)].map(([, line]) => line)
    expect(await runExample(local)).toEqual(promised)
    if (!promised.length) await expectServing(`http://127.0.0.1:${port}`)
  },
)

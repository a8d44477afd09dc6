import { once } from 'node:events'
import { describe, expect, onTestFinished, test } from 'vitest'
import { helpText, run } from '../../../src/cli/index.ts'
import { banner } from '../../../src/cli/serve.ts'
import { flagOf, resolveSettings, SETTING_NAMES } from '../../../src/settings/index.ts'
import { spawnCommand } from '../../support/command.ts'
import { clientOf } from '../../support/gateway.ts'
import { scenario } from '../../support/recording.ts'
import { startReplayNode } from '../../support/replay-node.ts'

function launch(args, variables = {}) {
  const child = spawnCommand(args, variables)
  const output = { stdout: '', stderr: '' }
  for (const stream of ['stdout', 'stderr']) child[stream].on('data', (chunk) => (output[stream] += chunk))
  const exit = once(child, 'close').then(([code]) => code)
  const printed = once(child.stdout, 'data')
  async function serving() {
    await Promise.race([printed, exit])
    expect(output.stdout, output.stderr).toContain('Try: curl')
    return clientOf(/http:\/\/[^/\s]+/.exec(output.stdout)[0])
  }
  return { child, output, exit, serving }
}

async function useNode(options) {
  const node = await startReplayNode(options)
  onTestFinished(node.close)
  return node
}

test('--demo says that it is a recording, also to an estimate, and its suggested requests work', async () => {
  const { output, serving } = launch(['--demo', '--port', '0', '--index-wait-ms', '60s'])
  const { post, ask } = await serving()
  expect(output.stdout).toMatch(/RECORDING.*--network calibration/s)
  const bodies = [...output.stdout.matchAll(/-d '(.*)'/g)].map(([, body]) => body)
  const answers = await Promise.all(bodies.map(async (body) => (await (await post(body)).json()).result))
  expect(answers).toMatchObject([{ number: '0x44' }, expect.any(String), { type: 'CALL' }, { methodName: 'Propose' }])
  const { error } = await ask('eth_estimateGas', [{ from: scenario.accounts.alice.address, data: '0x5a00' }])
  expect(error.message).toMatch(/^this is a recording.*--network calibration$/)
})

test.each([
  ['http://127.0.0.1:1', {}, 'API keys: off. Rate limit: off.\n\n'],
  ['http://[::1]:1', {}, 'API keys: off. Rate limit: off.\n\n'],
  ['http://0.0.0.0:1', {}, 'API keys: off. Rate limit: off.\nWARNING'],
  ['http://[::]:1', {}, 'API keys: off. Rate limit: off.\nWARNING'],
  ['http://0.0.0.0:1', { apiKeys: 'k1,k2' }, 'API keys: on (2 keys). Rate limit: off.\n\n'],
  ['http://0.0.0.0:1', { rateLimit: 60 }, 'API keys: off. Rate limit: a cost of 60 a minute.\n\n'],
])('the start-up text for %s and %j says what guards it', (url, input, words) => {
  expect(banner(url, resolveSettings(input))).toContain(words)
})

test('takes keys from an env file with a byte-order mark and a comment, and warns once of an unknown name', async () => {
  const variables = { '\ufeffFEVM_GATEWAY_API_KEYS': 's3cretA1b2C3 # production key', FEVM_GATEWAY_CACHE: '1' }
  const { output, serving } = launch(
    ['--upstream', (await useNode()).url, '--port', '0', '--processes', '2'],
    variables,
  )
  const { url } = await serving()
  const statusOf = async (key) => (await clientOf(`${url}/${key}`).post('{}')).status
  expect(await Promise.all(['s3cretA1b2C3', 'production', 'key', ''].map(statusOf))).toEqual([200, 401, 401, 401])
  expect(output.stderr.match(/FEVM_GATEWAY_\w+ is not a setting/g)).toEqual(['FEVM_GATEWAY_CACHE is not a setting'])
})

test('--help lists every setting once, the commonest first', () => {
  expect(helpText([])).toMatch(/need:\n +--upstream URL.*Upstreams:\n +--upstream-timeout-ms/s)
  expect(helpText([]).match(/^ {2}--/gm)).toHaveLength(SETTING_NAMES.length)
  expect(SETTING_NAMES.filter((name) => !new RegExp(`--(no-)?${flagOf(name)}\\s`).test(helpText([])))).toEqual([])
})

test('a mistake ends it with one line', async () => {
  const { output, exit } = launch(['--prot', '1'])
  expect([await exit, output.stderr]).toEqual([1, "fevm-gateway: Unknown option '--prot'; see --help\n"])
})

test.each([
  [['--port', 'abc'], {}, /--port \(FEVM_GATEWAY_PORT\): expected a whole number from 0 to 65535/],
  [['--demo'], { FEVM_GATEWAY_DIALECT: 'bitcoin' }, /FEVM_GATEWAY_DIALECT.*filecoin, ethereum/],
  [['--demo'], { FEVM_GATEWAY_APIKEYS: 'a' }, /FEVM_GATEWAY_API_KEYS.*FEVM_GATEWAY_APIKEYS/],
  [['http://127.0.0.1:1'], {}, /a node goes after --upstream/],
])('refuses %j %j', async (args, variables, message) => {
  await expect(run(args, variables)).rejects.toThrow(message)
})

test('takes the node from FULLNODE_API_INFO, and prefers a flag to a variable', async () => {
  const { port } = new URL((await useNode()).url)
  const variables = { FULLNODE_API_INFO: `a.b.c:/ip4/127.0.0.1/tcp/${port}/http`, FEVM_GATEWAY_PORT: 'unused' }
  const { call } = await launch(['--port', '0'], variables).serving()
  expect(await call('eth_blockNumber')).toBe('0x44')
})

describe.each([1, 2])('with %i processes', (processes) => {
  test.each(['SIGTERM', 'SIGHUP'])('%s lets a request finish', async (signal) => {
    let release
    const hold = () => new Promise((resolve) => (release = resolve))
    const node = await useNode({
      intercept: (method, [address]) =>
        method === 'Filecoin.StateGetActor' && address === 't099' ? hold() : undefined,
    })
    const { child, output, exit, serving } = launch([
      '--upstream',
      node.url,
      '--port',
      '0',
      '--processes',
      `${processes}`,
    ])
    const balance = (await serving()).call('eth_getBalance', '0xff00000000000000000000000000000000000063')
    await expect.poll(() => release).toBeDefined()
    child.kill(signal)
    await expect.poll(() => output.stderr).toContain('finishing the requests under way')
    release()
    expect(await balance).toMatch(/^0x/)
    expect(await exit).toBe(0)
  })
})

test('processes share their filters without Redis', async () => {
  const node = await useNode()
  const { url } = await launch(['--upstream', node.url, '--port', '0', '--processes', '2']).serving()
  // Each new connection goes to the next process.
  const { call } = clientOf(url, { connection: 'close' })
  const id = await call('eth_newFilter', { fromBlock: '0x20', toBlock: '0x20', address: scenario.contracts.Token })
  const answers = await Promise.all([1, 2, 3, 4].map(() => call('eth_getFilterLogs', id)))
  expect(answers.map((logs) => logs.length > 0)).toEqual([true, true, true, true])
})

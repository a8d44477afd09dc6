import { once } from 'node:events'
import { describe, expect, onTestFinished, test } from 'vitest'
import { helpText, run } from '../../src/cli/index.ts'
import { flagOf, SETTING_NAMES } from '../../src/settings/index.ts'
import { spawnCommand } from '../support/command.ts'
import { clientOf } from '../support/gateway.ts'
import { scenario } from '../support/recording.ts'
import { startReplayNode } from '../support/replay-node.ts'

function launch(args, variables = {}) {
  const child = spawnCommand(args, variables)
  const output = { stdout: '', stderr: '' }
  for (const stream of ['stdout', 'stderr']) child[stream].on('data', (chunk) => (output[stream] += chunk))
  const exit = once(child, 'close').then(([code]) => code)
  const banner = once(child.stdout, 'data')
  async function serving() {
    await Promise.race([banner, exit])
    expect(output.stdout, output.stderr).toContain('Try: curl')
    return clientOf(/http:\S+/.exec(output.stdout)[0])
  }
  return { child, output, exit, serving }
}

async function useNode(options) {
  const node = await startReplayNode(options)
  onTestFinished(node.close)
  return node
}

test('--demo says that it is a recording, and its suggested request works', async () => {
  const { output, serving } = launch(['--demo', '--port', '0'])
  const { post } = await serving()
  expect(output.stdout).toContain('RECORDING')
  expect((await (await post(/-d '(.*)'/.exec(output.stdout)[1])).json()).result.number).toBe('0x44')
})

test('--help lists every setting', () => {
  expect(SETTING_NAMES.filter((name) => !new RegExp(`--(no-)?${flagOf(name)}\\s`).test(helpText([])))).toEqual([])
})

test('a mistake ends it with one line', async () => {
  const { output, exit } = launch(['--prot', '1'])
  expect([await exit, output.stderr]).toEqual([1, "fevm-gateway: Unknown option '--prot'; see --help\n"])
})

test.each([
  [['--port', 'abc'], {}, /--port \(FEVM_GATEWAY_PORT\): expected a whole number from 0 to 65535/],
  [['--demo'], { FEVM_GATEWAY_DIALECT: 'bitcoin' }, /FEVM_GATEWAY_DIALECT.*filecoin, ethereum/],
  [['--demo'], { FEVM_GATEWAY_APIKEYS: 'a' }, /FEVM_GATEWAY_APIKEYS.*FEVM_GATEWAY_API_KEYS/],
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
  test('SIGTERM lets a request finish', async () => {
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
    child.kill('SIGTERM')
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

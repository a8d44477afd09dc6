import { spawn } from 'node:child_process'
import { createInterface } from 'node:readline'
import { expect, onTestFinished, test } from 'vitest'
import { chainId, newAccount, url } from './endpoint.ts'
import { countAt, foundry, useProject } from './tools.ts'

const { key } = await newAccount()
const { run, readJson, options } = useProject(key)
const signer = ['--private-key', key]

const cast = (...args: string[]) => run(foundry('cast'), ...args)
const script = (...flags: string[]) =>
  run(foundry('forge'), 'script', 'script/Deploy.s.sol', '--rpc-url', url, '--broadcast', ...signer, ...flags)

await run(foundry('forge'), 'build')
const code = readJson('out/Counter.sol/Counter.json').bytecode.object
const { contractAddress: counter } = JSON.parse(await cast('send', '--json', ...signer, '--create', code))
const added = JSON.parse(await cast('send', '--json', ...signer, counter, 'add(uint256)', '3'))

test('cast deploys, writes and reads', async () => {
  expect(added.status).toBe('0x1')
  expect(await cast('call', counter, 'count()(uint256)')).toBe('3')
})

test('cast sends with --sync', async () => {
  const receipt = JSON.parse(await cast('send', '--sync', '--json', ...signer, counter, 'add(uint256)', '0'))
  expect(receipt.status).toBe('0x1')
})

test('cast runs a transaction again', async () => {
  expect(await cast('run', '--quick', added.transactionHash)).toContain('Transaction successfully executed')
})

test('anvil forks the chain', async () => {
  const anvil = spawn(foundry('anvil'), ['--fork-url', url, '--port', '0'], options)
  onTestFinished(() => void anvil.kill())
  let fork: string | undefined
  for await (const line of createInterface(anvil.stdout)) {
    fork = /^Listening on (\S+)/.exec(line)?.[1]
    if (fork) break
  }
  anvil.stdout.resume()
  await cast('send', '--rpc-url', `http://${fork}`, ...signer, counter, 'add(uint256)', '1')
  expect(await cast('call', '--rpc-url', `http://${fork}`, counter, 'count()(uint256)')).toBe('4')
  expect(await countAt(counter)).toBe(3n)
})

test("forge script with Ethereum's gas is told what to do", async () => {
  await expect(script()).rejects.toThrow(/intrinsic gas too low.*--skip-simulation/)
})

test('forge script deploys with --skip-simulation', async () => {
  await script('--skip-simulation')
  const { receipts } = readJson(`broadcast/Deploy.s.sol/${chainId}/run-latest.json`)
  expect(receipts).toMatchObject([{ status: '0x1' }, { status: '0x1' }])
  expect(await countAt(receipts[0].contractAddress)).toBe(5n)
})

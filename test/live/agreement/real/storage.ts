import { multicall3Abi } from 'viem'
import { invoke, multicall3Bytecode } from '../contracts.ts'
import { compile, type Suite } from './case.ts'

const BATCHES = 5
const BATCH = 400n

const suite: Suite = async ({ owner, deploy, send, settle }) => {
  const store = await deploy(compile('Storage.sol', 'Storage'))
  const multicall = await deploy({ abi: multicall3Abi, bytecode: multicall3Bytecode })
  for (let batch = 0; batch < BATCHES; batch++) {
    await settle()
    await send(invoke(store, 'grow', BATCH))
  }
  await settle()

  const on = (name: string, ...args: bigint[]) => ({ from: owner, ...invoke(store, name, ...args) })
  const many = (count: number, make: (index: bigint) => ReturnType<typeof on>) => ({
    from: owner,
    ...invoke(
      multicall,
      'aggregate3',
      Array.from({ length: count }, (_, index) => [store.address, false, make(BigInt(index)).data]),
    ),
  })

  return async () => [
    { name: 'a sum of 2,000 neighbours', request: on('sumList', 2000n) },
    { name: 'a sum of 1,000 scattered slots', request: on('sumTable', 1000n) },
    { name: 'a sum of 256 within 20 million gas', request: on('sumWithin', 256n, 20_000_000n) },
    { name: 'a sum of 256 within 500 million gas', request: on('sumWithin', 256n, 500_000_000n) },
    { name: 'a Multicall3 of 200 reads', request: many(200, (index) => on('table', index)) },
    { name: 'a Multicall3 of 10 sums over 500', request: many(10, () => on('sumList', 500n)) },
    {
      name: 'a Multicall3 of 100 sums over 500',
      request: many(100, () => on('sumList', 500n)),
      ends: 'reverted',
      // Its millions of steps are more than one request may trace.
    },
    { name: 'a Multicall3 of 10 writes', request: many(10, () => on('raise', 2n)), send: true },
    { name: '200 scattered writes', request: on('raise', 200n), send: true },
    { name: '100 new slots', request: on('grow', 50n), send: true },
    { name: '50 writes, each written out', request: on('raiseAndLook', 50n), send: true },
    { name: 'writes while gas lasts', request: on('raiseWhileGasLasts', 20n), send: true },
  ]
}

export default suite

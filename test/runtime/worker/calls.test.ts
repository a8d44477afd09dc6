import { encodeFunctionData } from 'viem'
import { expect, test } from 'vitest'
import { asm, calling, repeat, returning } from '../../support/assembly.ts'
import { program, wordsOf } from '../../support/evm.ts'
import { contracts, scenario } from '../../support/recording.ts'
import { useWorker } from '../../support/worker/worker.ts'

test('in workerd, endless calls end without a clock, and other calls are answered meanwhile', async () => {
  let fallbacks = 0
  const intercept = (method: string) =>
    method === 'Filecoin.StateCompute' && ++fallbacks ? { error: { code: 1, message: 'no' } } : undefined
  const worker = await useWorker({ node: { intercept }, settings: { callGas: 3_000_000, callTimeoutMs: 100_000 } })
  const quick = () => worker.call('eth_call', ...program(asm(repeat(3), returning(calling(8), calling(2)))))
  const burning = (rounds: bigint) => ({
    to: scenario.contracts.Probe,
    data: encodeFunctionData({ abi: contracts.Probe.abi, functionName: 'burn', args: [rounds] }),
  })
  await Promise.all([quick(), worker.call('eth_call', burning(1n))])

  const endless = Promise.all([1n, 2n, 3n, 4n].map((n) => worker.ask('eth_call', [burning(n << 40n)])))
  expect(wordsOf(await quick())).toEqual([1n, 1n])
  expect(fallbacks).toBe(0)
  expect((await endless).map(({ error }) => error.code)).toEqual(Array(4).fill(-32002))
  expect(fallbacks).toBe(4)
})

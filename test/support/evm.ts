import { type Hex, numberToHex, size, slice } from 'viem'
import { afterAll, beforeAll } from 'vitest'
import { asm, type Part } from './assembly.ts'
import { startGateway } from './gateway.ts'

export const address = (number: number | bigint): Hex => numberToHex(number, { size: 20 })

/** Where `run` puts its program, and two more addresses without an actor. */
export const [MAIN, OTHER, NOBODY] = [0xaaaan, 0xbbbbn, 0xccccn]

export const wordsOf = (data: Hex): bigint[] =>
  Array.from({ length: size(data) / 32 }, (_, index) => BigInt(slice(data, index * 32, index * 32 + 32)))

/** One gateway for all the tests of a file. */
export function sharedGateway(options?: Parameters<typeof startGateway>[0]) {
  let gateway: Awaited<ReturnType<typeof startGateway>>
  beforeAll(async () => {
    gateway = await startGateway(options)
  })
  afterAll(() => gateway.close())
  return () => gateway
}

/** The parameters of an eth_call that runs a program, with 100 attoFIL to spend, and another beside it. */
export function program(code: Part, other?: Part, block = 'latest') {
  const overrides = {
    [address(MAIN)]: { code: asm(code), balance: '0x64' },
    ...(other && { [address(OTHER)]: { code: asm(other) } }),
  }
  return [{ to: address(MAIN) }, block, overrides] as const
}

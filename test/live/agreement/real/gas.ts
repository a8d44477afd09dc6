/** Programs whose answer or gas only the FVM itself can tell. */
import { type Hex, numberToHex } from 'viem'
import { maskId } from '../../../../src/codec/address.ts'
import { NESTING } from '../../../fixtures/simulation-cases.ts'
import { calling, deployer, op, repeat } from '../../../support/assembly.ts'
import { type Case, newAddress, type Suite } from './case.ts'

const contract = (code: Hex) => ({ abi: [], bytecode: deployer(code) })

const suite: Suite = async ({ owner, deploy, send, settle }) => {
  const place = async (code: Hex) => (await deploy(contract(code))).address
  const placeholder = newAddress()
  await send({ to: placeholder, value: 1n })
  const programs = {
    'stores BASEFEE': await place('0x485f55'),
    'stores GASPRICE': await place('0x3a5f55'),
    'demands gas of its true sender': await place('0x3332146302faf0805a1016600f57005b5f5ffd'),
    'logs its gas': await place('0x5a5f5260205fa0'),
    'makes 3,500 empty calls': await place(repeat(3500, calling(BigInt(placeholder)), 'POP')),
    'creates ten contracts': await place(repeat(10, op('CREATE', 0, 0, 0), 'POP')),
  }
  const burnt = await place(op('SSTORE', 0, op('ISZERO', op('BALANCE', BigInt(maskId(99))))))
  const nesting = await place(NESTING)
  await settle()

  return async (): Promise<Case[]> => [
    ...Object.entries(programs).map(([name, to]) => ({ name, request: { from: owner, to }, send: true })),
    { name: 'reads the burnt funds', request: { from: owner, to: burnt } },
    {
      name: 'nests forty calls whose failure is caught',
      request: { from: owner, to: nesting, data: numberToHex(40, { size: 32 }) },
      send: true,
      writes: 1,
    },
    ...Array.from({ length: 8 }, (_, at) => ({
      name: `stores a bit of the hash of its gas (${at})`,
      request: { from: owner, data: '0x5a5f5260205f206001166001015f55' as Hex },
      send: true,
      writes: 1,
    })),
  ]
}

export default suite

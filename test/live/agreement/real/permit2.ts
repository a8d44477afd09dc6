import { readFileSync } from 'node:fs'
import { type Hex, maxUint256, parseAbi, parseEther } from 'viem'
import { FAR_FUTURE, invoke, zeppelin4 } from '../contracts.ts'
import { load, newAddress, type Suite } from './case.ts'

const abi = parseAbi([
  'function permitTransferFrom(((address token, uint256 amount) permitted, uint256 nonce, uint256 deadline), (address, uint256), address, bytes)',
  'function approve(address token, address spender, uint160 amount, uint48 expiration)',
  'function transferFrom(address from, address to, uint160 amount, address token)',
  'function DOMAIN_SEPARATOR() view returns (bytes32)',
])

const fields = (text: string) =>
  text.split(', ').map((field) => ({ type: field.split(' ')[0], name: field.split(' ')[1] }))
const types = {
  PermitTransferFrom: fields('TokenPermissions permitted, address spender, uint256 nonce, uint256 deadline'),
  TokenPermissions: fields('address token, uint256 amount'),
}

/** Permit2 has no package of its own, but the router's bindings hold its bytecode. */
const bindings = readFileSync(load.resolve('@uniswap/universal-router/typechain/factories/Permit2__factory.ts'), 'utf8')
const bytecode = /"(0x[0-9a-f]+)"/.exec(bindings)?.[1] as Hex

const suite: Suite = async ({ owner, account, chainId, deploy, send, settle }) => {
  const permit2 = await deploy({ abi, bytecode })
  const token = await deploy(zeppelin4('ERC20PresetFixedSupply'), 'Coin', 'COIN', parseEther('1000'), owner)
  await settle()
  await send(invoke(token, 'approve', permit2.address, maxUint256))
  await send(invoke(permit2, 'approve', token.address, owner, parseEther('1'), FAR_FUTURE))
  await settle()

  async function permitted(amount: bigint, deadline = FAR_FUTURE) {
    const permit = { permitted: { token: token.address, amount: 10n }, nonce: BigInt(newAddress()), deadline }
    const signature = await account.signTypedData({
      domain: { name: 'Permit2', chainId, verifyingContract: permit2.address },
      types,
      primaryType: 'PermitTransferFrom',
      message: { ...permit, spender: owner },
    })
    return { from: owner, ...invoke(permit2, 'permitTransferFrom', permit, [newAddress(), amount], owner, signature) }
  }

  return async () => [
    { name: "Permit2's transfer by signature", request: await permitted(10n), send: true },
    {
      name: "Permit2's transfer by allowance",
      request: { from: owner, ...invoke(permit2, 'transferFrom', owner, newAddress(), 1n, token.address) },
      send: true,
    },
    { name: "Permit2's transfer of too much", request: await permitted(11n), ends: 'reverted' },
    { name: "Permit2's transfer after its deadline", request: await permitted(10n, 1n), ends: 'reverted' },
    { name: "Permit2's domain", request: invoke(permit2, 'DOMAIN_SEPARATOR') },
  ]
}

export default suite

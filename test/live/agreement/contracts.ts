/** Deploys well-known contracts from their npm packages, puts them to use, and makes up calls to them. */
import { createRequire } from 'node:module'
import {
  type Abi,
  type AbiFunction,
  type AbiParameter,
  concat,
  encodeFunctionData,
  getContractAddress,
  type Hex,
  multicall3Abi,
  numberToHex,
  pad,
  parseEther,
  zeroAddress,
} from 'viem'
import type { Request } from './compare.ts'
import type { Deployer } from './deployer.ts'
import type { Random } from './random.ts'

export interface Contract {
  address: Hex
  abi: Abi
}

const load = createRequire(import.meta.url)
export const artifact = (path: string): { abi: Abi; bytecode: Hex } => {
  const { abi, bytecode } = load(`${path}.json`)
  return { abi, bytecode: bytecode.startsWith('0x') ? bytecode : `0x${bytecode}` }
}
export const zeppelin4 = (name: string) => artifact(`openzeppelin-4/build/contracts/${name}`)
const zeppelin5 = (name: string) => artifact(`@openzeppelin/contracts/build/contracts/${name}`)
const uniswap3 = (part: string, name: string) =>
  artifact(`@uniswap/v3-${part}/artifacts/contracts/${name}.sol/${name.replace(/.*\//, '')}`)
export const safe = (name: string) =>
  artifact(`@safe-global/safe-contracts/build/artifacts/contracts/${name}.sol/${name.replace(/.*\//, '')}`)
export const { multicall3Bytecode } = await import(new URL('constants/contracts.js', import.meta.resolve('viem')).href)

const PLENTY = parseEther('1000')
export const FAR_FUTURE = 2n ** 40n
const FEE = 3000

export const invoke = ({ address, abi }: Contract, functionName: string, ...args: unknown[]) => ({
  to: address,
  data: encodeFunctionData({ abi, functionName, args }),
})

export async function deployContracts({ owner, deploy, send, settle }: Deployer) {
  const token = await deploy(zeppelin4('ERC20PresetMinterPauser'), 'Token', 'TKN')
  const fixed = await deploy(zeppelin4('ERC20PresetFixedSupply'), 'Fixed', 'FIX', PLENTY * 100n, owner)
  const nft = await deploy(zeppelin4('ERC721PresetMinterPauserAutoId'), 'Art', 'ART', 'ipfs://art/')
  const items = await deploy(zeppelin4('ERC1155PresetMinterPauser'), 'ipfs://items/')
  const manager = await deploy(zeppelin5('AccessManager'), owner)
  const wrapped = await deploy(artifact('@uniswap/v2-periphery/build/WETH9'))
  const factory2 = await deploy(artifact('@uniswap/v2-core/build/UniswapV2Factory'), owner)
  const router2 = await deploy(
    artifact('@uniswap/v2-periphery/build/UniswapV2Router02'),
    factory2.address,
    wrapped.address,
  )
  const factory3 = await deploy(uniswap3('core', 'UniswapV3Factory'))
  const router3 = await deploy(uniswap3('periphery', 'SwapRouter'), factory3.address, wrapped.address)
  const quoter = await deploy(uniswap3('periphery', 'lens/Quoter'), factory3.address, wrapped.address)
  const positions = await deploy(
    uniswap3('periphery', 'NonfungiblePositionManager'),
    factory3.address,
    wrapped.address,
    zeroAddress,
  )
  const singleton = await deploy(safe('Safe'))
  const handler = await deploy(safe('handler/CompatibilityFallbackHandler'))
  const multicall = await deploy({ abi: multicall3Abi, bytecode: multicall3Bytecode })
  await settle()

  const transparent = await deploy(
    zeppelin5('TransparentUpgradeableProxy'),
    wrapped.address,
    owner,
    invoke(wrapped, 'deposit').data,
  )
  const beacon = await deploy(zeppelin5('UpgradeableBeacon'), token.address, owner)
  const wallet = { ...(await deploy(safe('proxies/SafeProxy'), singleton.address)), abi: singleton.abi }
  const [token0, token1] = [token.address, fixed.address].toSorted()
  await send(invoke(token, 'mint', owner, PLENTY * 100n))
  await send(invoke(nft, 'mint', owner))
  await send(invoke(items, 'mintBatch', owner, [0n, 1n, 2n], [10n, 20n, 30n], '0x'))
  await send({ ...invoke(wrapped, 'deposit'), value: 1000n })
  for (const spender of [router2, router3, positions]) {
    for (const coin of [token, fixed]) await send(invoke(coin, 'approve', spender.address, PLENTY * 100n))
  }
  await send(invoke(positions, 'createAndInitializePoolIfNecessary', token0, token1, FEE, 2n ** 96n))
  await settle()

  const beaconProxy = await deploy(zeppelin5('BeaconProxy'), beacon.address, '0x')
  await send(invoke(wallet, 'setup', [owner], 1n, zeroAddress, '0x', handler.address, zeroAddress, 0n, zeroAddress))
  await send(invoke(router2, 'addLiquidity', token0, token1, PLENTY, PLENTY, 0n, 0n, owner, FAR_FUTURE))
  for (const ticks of [60, 600, 6000]) {
    await send(
      invoke(positions, 'mint', [token0, token1, FEE, -ticks, ticks, PLENTY, PLENTY, 0n, 0n, owner, FAR_FUTURE]),
    )
  }
  await settle()

  const admin = {
    address: getContractAddress({ from: transparent.address, nonce: 1n }),
    abi: zeppelin5('ProxyAdmin').abi,
  }
  const proxies = {
    transparent: { ...transparent, abi: wrapped.abi },
    beaconProxy: { ...beaconProxy, abi: token.abi },
    admin,
    beacon,
  }
  return {
    token,
    fixed,
    nft,
    items,
    manager,
    wrapped,
    factory2,
    router2,
    factory3,
    router3,
    quoter,
    positions,
    wallet,
    multicall,
    ...proxies,
  }
}

export function createContractCalls(
  random: Random,
  contracts: Awaited<ReturnType<typeof deployContracts>>,
  owner: Hex,
  addresses: readonly Hex[],
) {
  const { below, pick, many } = random
  const { token, fixed, router2, router3, quoter, wallet, multicall } = contracts
  const parties = [...Object.values(contracts).map(({ address }) => address), ...addresses]

  function argument(parameter: AbiParameter): unknown {
    const [, item, length] = /^(.*)\[(\d*)\]$/.exec(parameter.type) ?? []
    if (item) return many(length ? Number(length) : below(3), () => argument({ ...parameter, type: item }))
    if ('components' in parameter) return parameter.components.map(argument)
    const [, kind, width] = /^([a-z]+)(\d*)$/.exec(parameter.type) ?? []
    if (kind === 'address') return pick([owner, owner, token.address, fixed.address, pick(parties), pick(parties)])
    if (kind === 'bytes') return random.bytes(width ? Number(width) : pick([0, 4, 65]))
    if (kind === 'string' || kind === 'bool') return kind === 'string' ? 'text' : random.chance(50)
    return BigInt.asUintN(Number(width) - 1, pick([0n, 1n, 1n, 2n, BigInt(FEE), FAR_FUTURE, random.word()]))
  }

  function anyFunction() {
    const contract = pick(Object.values(contracts).filter((contract) => contract !== multicall))
    const called = pick(contract.abi.filter((entry): entry is AbiFunction => entry.type === 'function'))
    return invoke({ ...contract, abi: [called] }, called.name, ...called.inputs.map(argument))
  }

  const amount = () => random.bits(40 + below(33))
  const path = () =>
    pick([
      [token.address, fixed.address],
      [fixed.address, token.address],
    ] as const)
  const ownersApproval = concat([pad(owner), pad('0x'), numberToHex(1, { size: 1 })])

  function throughSafe() {
    const { to, data } = anyFunction()
    return invoke(
      wallet,
      'execTransaction',
      to,
      0n,
      data,
      below(2),
      0n,
      0n,
      0n,
      zeroAddress,
      zeroAddress,
      ownersApproval,
    )
  }

  const flows = [
    () => invoke(router2, 'swapExactTokensForTokens', amount(), 0n, path(), pick(parties), FAR_FUTURE),
    () =>
      invoke(
        router2,
        'addLiquidity',
        token.address,
        pick([fixed.address, contracts.wrapped.address]),
        amount(),
        amount(),
        0n,
        0n,
        owner,
        FAR_FUTURE,
      ),
    () => invoke(router3, 'exactInputSingle', [...path(), FEE, owner, FAR_FUTURE, amount(), 0n, 0n]),
    () => invoke(quoter, pick(['quoteExactInputSingle', 'quoteExactOutputSingle']), ...path(), FEE, amount(), 0n),
    () =>
      invoke(
        multicall,
        'aggregate3',
        many(1 + below(12), anyFunction).map(({ to, data }) => [to, true, data]),
      ),
    throughSafe,
  ]

  return {
    anyFunction: (): Request => ({
      from: pick([owner, owner, owner, undefined, pick(parties.filter((party) => !party.startsWith('0xff')))]),
      ...anyFunction(),
    }),
    flow: (): Request => ({ from: owner, ...pick(flows)() }),
  }
}

import { concat, type Hex, numberToHex, pad, parseEther, size, zeroAddress } from 'viem'
import { asm, calling, deployer, op } from '../../../support/assembly.ts'
import { type Contract, invoke, safe, zeppelin4 } from '../contracts.ts'
import { newAddress, type Setting, type Suite } from './case.ts'

const THRESHOLD_SLOT = pad('0x04')
const DELEGATE = 1

/** Deploys Safe's contracts, and gives a way to make wallets of the owner's. */
export async function deploySafe({ owner, deploy, send, settle }: Setting) {
  const singleton = await deploy(safe('SafeL2'))
  const handler = await deploy(safe('handler/CompatibilityFallbackHandler'))
  const factory = await deploy(safe('proxies/SafeProxyFactory'))
  await settle()
  const setUp = (owners: Hex[]) =>
    invoke(
      singleton,
      'setup',
      owners,
      BigInt(owners.length),
      zeroAddress,
      '0x',
      handler.address,
      zeroAddress,
      0n,
      zeroAddress,
    ).data

  async function createWallet(owners = [owner]): Promise<Contract> {
    const { address } = await deploy(safe('proxies/SafeProxy'), singleton.address)
    await settle()
    await send({ to: address, data: setUp(owners) })
    await send({ to: address, value: parseEther('2') })
    await settle()
    return { address, abi: singleton.abi }
  }

  /** An owner who sends a transaction has approved it, whatever its nonce. */
  const approval = concat([pad(owner), pad('0x'), '0x01'])
  const execute = (
    wallet: Contract,
    { to, value = 0n, data = '0x', operation = 0, safeTxGas = 0n, signatures = approval },
  ) => ({
    from: owner,
    ...invoke(
      wallet,
      'execTransaction',
      to,
      value,
      data,
      operation,
      safeTxGas,
      0n,
      0n,
      zeroAddress,
      zeroAddress,
      signatures,
    ),
  })
  return { singleton, handler, factory, setUp, createWallet, execute }
}

const suite: Suite = async (setting) => {
  const { owner, deploy, send, settle, read, account } = setting
  const multiSend = await deploy(safe('libraries/MultiSendCallOnly'))
  const accessor = await deploy(safe('accessors/SimulateTxAccessor'))
  const token = await deploy(zeppelin4('ERC20PresetFixedSupply'), 'Coin', 'COIN', parseEther('1000'), owner)
  const { singleton, handler, factory, setUp, createWallet, execute } = await deploySafe(setting)
  const [wallet, signed, shared] = [
    await createWallet(),
    await createWallet(),
    await createWallet([owner, newAddress()]),
  ]
  // As Solidity's transfer() does, it offers no gas. It fails unless the payment is taken.
  const paying = calling(BigInt(wallet.address), { gas: 0, value: 'CALLVALUE' })
  const payer = await deploy({ abi: [], bytecode: deployer(asm(op('RETURNDATACOPY', 0, 0, op('ISZERO', paying)))) })
  for (const { address } of [wallet, signed]) await send(invoke(token, 'transfer', address, parseEther('1')))
  await settle()

  const transfer = () => invoke(token, 'transfer', newAddress(), 1n)
  const batch = (calls: { to: Hex; data: Hex }[]) =>
    concat(calls.flatMap(({ to, data }) => ['0x00', to, pad('0x'), numberToHex(size(data), { size: 32 }), data]))

  // In a small trie a few more holders make every transfer dearer than an estimate's margin allows.
  for (let round = 0; round < 8; round++) {
    const holders = batch(Array.from({ length: 40 }, transfer))
    await send(execute(wallet, { ...invoke(multiSend, 'multiSend', holders), operation: DELEGATE }))
    await settle()
  }

  return async () => {
    const { to, data } = transfer()
    const hash = await read(
      signed,
      'getTransactionHash',
      to,
      0n,
      data,
      0,
      0n,
      0n,
      0n,
      zeroAddress,
      zeroAddress,
      await read(signed, 'nonce'),
    )
    const signatures = await account.sign({ hash })
    const simulation = invoke(accessor, 'simulate', to, 0n, data, 0).data
    const sends = {
      'pays a new address': execute(wallet, { to: newAddress(), value: 1n }),
      'sends tokens': execute(wallet, transfer()),
      'sends tokens with a signature': execute(signed, { to, data, signatures }),
      'sends tokens with safeTxGas': execute(wallet, { ...transfer(), safeTxGas: 60_000_000n }),
      'sends a batch': execute(wallet, {
        ...invoke(multiSend, 'multiSend', batch([transfer(), transfer(), transfer()])),
        operation: DELEGATE,
      }),
      'is paid by transfer()': { from: owner, to: payer.address, value: '0x1' },
      'is created': {
        from: owner,
        ...invoke(factory, 'createProxyWithNonce', singleton.address, setUp([owner]), BigInt(newAddress())),
      },
    }
    return [
      ...Object.entries(sends).map(([name, request]) => ({ name: `a Safe ${name}`, request, send: true })),
      { name: "a token transfer after a Safe's", request: { from: owner, ...transfer() }, send: true },
      { name: "a Safe's owners", request: invoke(wallet, 'getOwners') },
      {
        name: "a Safe's transaction from a stranger",
        request: { ...execute(signed, { to, data, signatures }), from: newAddress() },
      },
      {
        name: "a Safe's transaction with too little safeTxGas",
        request: execute(wallet, { ...transfer(), safeTxGas: 100_000n }),
      },
      {
        name: "a Safe's failing transaction",
        request: execute(wallet, invoke(token, 'transfer', owner, parseEther('5'))),
        ends: 'reverted',
      },
      { name: 'a Safe as sender', request: { from: wallet.address, ...transfer() } },
      {
        name: "a Safe's simulateAndRevert, from itself",
        request: { from: wallet.address, ...invoke(wallet, 'simulateAndRevert', accessor.address, simulation) },
        ends: 'reverted',
        showsGas: true,
      },
      {
        name: "a Safe's simulate",
        request: invoke({ ...handler, address: wallet.address }, 'simulate', accessor.address, simulation),
        showsGas: true,
      },
      { name: 'one signature of two', request: execute(shared, { to: owner, value: 1n }), ends: 'reverted' },
      {
        name: 'one signature of two, with the threshold overridden',
        request: execute(shared, { to: owner, value: 1n }),
        overrides: { [shared.address]: { stateDiff: { [THRESHOLD_SLOT]: pad('0x01') } } },
      },
    ]
  }
}

export default suite
